"""The detector's settings, and the two presets that fill in what is left unsaid."""

import difflib
import math
import numbers
from dataclasses import dataclass, fields, replace
from typing import Any

VIEWS = ("residual", "jump", "drift", "shift")
TRACKERS = ("petrels-diagonal", "petrels-fo", "petrels-gs", "grouse")
UPDATES = ("nearest", "all")
NULLS = ("calibrated", "training", "first", "online")
MAX_RANK = 16
AUTO_RANK_LIMIT = 6  # The most that `d="auto"` chooses. An entity's state is sized for it.

_PRESETS: dict[str, dict[str, Any]] = {
    "default": {
        "d": 2,
        "alpha": 0.96,
        "tracker": "petrels-diagonal",
        "max_leaves": 6,
        "warmup": 16,
        "null": "calibrated",
        "window": 40,
        "views": VIEWS,
    },
    "paper": {
        "d": 1,
        "alpha": 0.9,
        "epsilon": 0.1,
        "mu": 0.1,
        "tracker": "petrels-fo",
        "max_leaves": 32,
        "warmup": 100,
        "null": "first",
        "window": 50,
        "views": ("residual",),
    },
}

_CHOICES = {"preset": tuple(_PRESETS), "tracker": TRACKERS, "update": UPDATES, "null": NULLS}
_WHOLE_NUMBERS = {"max_leaves": (1, 256), "warmup": (0, 100_000), "window": (1, 1024)}
_OPEN_RANGES = {
    "arl": (1, math.inf),
    "threshold": (0, math.inf),
    "alpha": (0, 1),
    "epsilon": (0, math.inf),
    "mu": (0, math.inf),
    "grouse_step": (0, math.inf),
}
_NOT_PART_OF_THE_MODEL = ("arl", "threshold")


@dataclass(frozen=True, kw_only=True)
class Config:
    """How a detector works. Only `arl` is meant to be tuned; None means the preset's value.

    Attributes:
        arl: Quiet observations per false alarm, on average, for each entity.
        preset: `default` is scale-free and calibrates itself. `paper` is the published method.
        threshold: A fixed threshold for the score (b), in place of the one that `arl` gives.
        d: Dimension of each subset, or `auto` to choose it from the warm-up. Default 2, paper 1.
        alpha: Forgetting factor of the subsets, between 0 and 1. Default 0.96, paper 0.9.
        epsilon: Residual tolerance of the paper's split and merge rule. Paper 0.1.
        mu: Cost of one more leaf in that rule. Paper 0.1.
        tracker: How a basis learns: `petrels-diagonal` (default), `petrels-fo` (paper),
            `petrels-gs` or `grouse`.
        grouse_step: GROUSE's step constant, which is divided by the observation's norm.
        update: Which subsets learn from an observation: the `nearest` branch, or `all`.
        max_leaves: The most leaves a tree grows; 1 is a single subspace. Default 6, paper 32.
        warmup: Observations that the first tree is built from; 0 starts cold, from one root.
            Default 16, paper 100.
        null: Where the GLR's mean and spread come from. The default preset is `calibrated`.
            The paper's takes them from the `training` rows, from the `first` 20 residuals
            (its default), or `online`.
        window: How many observations back the GLR looks for an onset. Default 40, paper 50.
        views: The groups of checks that are on, out of `residual`, `jump`, `drift` and `shift`.
            Default all, paper `residual`.
    """

    arl: float = 10_000
    preset: str = "default"
    threshold: float | None = None
    d: int | str | None = None
    alpha: float | None = None
    epsilon: float | None = None
    mu: float | None = None
    tracker: str | None = None
    grouse_step: float = 0.3
    update: str = "nearest"
    max_leaves: int | None = None
    warmup: int | None = None
    null: str | None = None
    window: int | None = None
    views: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        keep = super().__setattr__  # The dataclass is frozen.
        for name, choices in _CHOICES.items():
            _check_choice(name, getattr(self, name), choices)
        for name, (low, high) in _WHOLE_NUMBERS.items():
            keep(name, _whole(name, getattr(self, name), low, high))
        for name, (above, below) in _OPEN_RANGES.items():
            keep(name, _between(name, getattr(self, name), above, below))
        if self.d != "auto":
            keep("d", _whole("d", self.d, 1, MAX_RANK))
        if self.views is not None:
            keep("views", _views(self.views))
        self._check_fits_preset()

    def resolved(self) -> "Config":
        """The same settings with the preset's values written out."""
        preset = _PRESETS[self.preset].items()
        return replace(self, **{k: value for k, value in preset if getattr(self, k) is None})

    def model_differences(self, other: "Config") -> list[str]:
        """The settings that differ in a way that a learnt model cannot survive."""
        if self.preset != other.preset:
            return ["preset"]
        ours, theirs = self.resolved(), other.resolved()
        names = [field.name for field in fields(self) if field.name not in _NOT_PART_OF_THE_MODEL]
        return [name for name in names if getattr(ours, name) != getattr(theirs, name)]

    def _check_fits_preset(self) -> None:
        if self.preset == "paper":
            if self.null == "calibrated" or self.views not in (None, ("residual",)):
                raise ValueError('the calibrated null and further views need preset="default"')
        elif self.epsilon or self.mu or self.null not in (None, "calibrated"):
            raise ValueError(
                'epsilon, mu and null belong to the published rules: add preset="paper"'
            )
        if self.warmup is not None and self.warmup < 4:
            if self.preset != "paper":
                raise ValueError('a warmup under 4 needs preset="paper": scaling needs a few rows')
            if self.d == "auto" or self.null == "training":
                raise ValueError('d="auto" and null="training" need a warmup of at least 4 rows')


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value in choices or (value is None and name in _PRESETS["default"]):
        return
    close = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}{hint}")


def _whole(name: str, value: Any, low: int, high: int) -> int | None:
    if value is None:
        return None
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def _between(name: str, value: Any, above: float, below: float) -> float | None:
    if value is None and getattr(Config, name) is None:
        return None
    if not isinstance(value, numbers.Real) or not above < float(value) < below:
        bounds = f"above {above}" if below == math.inf else f"between {above} and {below}"
        raise ValueError(f"{name} must be a finite number {bounds}, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def _views(given: tuple[str, ...]) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else tuple(given)
    for name in names or ("",):
        _check_choice("views", name, VIEWS)
    return tuple(view for view in VIEWS if view in names)
