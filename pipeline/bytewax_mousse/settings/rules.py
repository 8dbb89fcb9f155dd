"""One of [[incidents.rules]]: what matters for some entities and features."""

import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

Band = Literal["minor", "major", "critical"]

BANDS: tuple[Band, ...] = ("minor", "major", "critical")

_PERCENT = re.compile(r"\s*(\d+(?:\.\d+)?)\s*%\s*")


def listed(patterns: str | tuple[str, ...]) -> tuple[str, ...]:
    return (patterns,) if isinstance(patterns, str) else patterns


class Rule(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """`entities`, `tags` and `features` say where it holds, and the other fields what it sets."""

    entities: str | tuple[str, ...] = "*"
    tags: dict[str, str | tuple[str, ...]] = {}
    features: str | tuple[str, ...] = "*"

    sensitivity: Annotated[float, Meta(ge=0.01, le=2)] | None = None
    direction: Literal["up", "down", "both"] | None = None
    min_change: float | str | None = None
    min_band: Band | None = None
    max_band: Band | None = None

    def __post_init__(self) -> None:
        effects = (self.sensitivity, self.direction, self.least(), self.min_band, self.max_band)
        if all(effect is None for effect in effects):
            raise ValueError(
                "a rule must set sensitivity, direction, min_change, min_band or max_band"
            )
        if BANDS.index(self.min_band or BANDS[0]) > BANDS.index(self.max_band or BANDS[-1]):
            raise ValueError(f"min_band {self.min_band!r} is above max_band {self.max_band!r}")
        if () in (self.entities, self.features, *self.tags.values()):
            raise ValueError("an empty list of patterns matches nothing: leave it out to match all")

    def least(self) -> tuple[float, float] | None:
        """`min_change` in the feature's units, and as a part of its expected value."""
        if self.min_change is None:
            return None
        if isinstance(self.min_change, str):
            if percent := _PERCENT.fullmatch(self.min_change):
                return 0.0, float(percent[1]) / 100
        elif self.min_change >= 0:
            return self.min_change, 0.0
        raise ValueError(
            f'min_change is {self.min_change!r}, not a number from 0 up or a share like "5%"'
        )
