"""The detector for one entity."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mousse_core.bank import NO_RANGES, NO_TIMES, NO_VECTORS, Bank, Batch
from mousse_core.config import Config
from mousse_core.decide.rules import Limits
from mousse_core.results import STATUSES, VERDICT, Change, Result, Step, Subset
from mousse_core.seasonal.clock import Clock
from mousse_core.seasonal.history import NO_CLOCK
from mousse_core.state import pack, unpack
from mousse_core.subspace.coverage import CoverageWatch

STATE_VERSION = 2

_DIRECTIONS = {"up": 1, "down": -1, "both": 0}

# An integer time's size tells its unit, since each of these is the year 1973 in the next unit.
_EPOCH_SIZES, _NANOSECONDS = 10 ** np.array([8, 11, 14, 17]), np.array([0, 10**9, 10**6, 1000, 1])


class Detector:
    """MOUSSE: a tree of tracked subspaces, and a windowed GLR test on what they fail to explain.

    It needs no training, takes features in any units and with gaps, and judges from the 30th
    observation on. It finds changes that are abrupt next to the stream's own history; a drift slow
    enough to track is, by design, normal. Given the time of each row, it also learns what is usual
    for the time of day and the day of the week.

    >>> rows = np.random.default_rng(0).normal(size=(400, 20))
    >>> rows[300:, 7] += 12
    >>> change = Detector(arl=100_000).update_many(rows).changes[0]
    >>> change.onset_seq, change.features[0].index
    (300, 7)

    Args:
        min_change: By feature index, the least difference from the expected value that matters.
        direction: By feature index, `up` or `down` if only that way matters.
        residual_vector: Whether to report observed minus expected for every feature.
        timezone: The IANA name of the zone whose clock the entity follows. UTC if None.
        holidays: Dates, or (start, end) spans, in which the calendar neither judges nor learns.
        **settings: Those of `Config`, such as `arl`.

    Reference: Xie, Huang and Willett, "Change-point detection for high-dimensional time series
    with missing data".
    """

    def __init__(
        self,
        *,
        min_change: Mapping[int, float] | None = None,
        direction: Mapping[int, str] | None = None,
        residual_vector: bool = False,
        timezone: str | None = None,
        holidays: Iterable[Any] = (),
        **settings: Any,
    ) -> None:
        self._bank = Bank(Config(**settings))
        self._clock = Clock(timezone, holidays)
        self._coverage = CoverageWatch(self.config)
        self._min_change = {int(j): float(least) for j, least in (min_change or {}).items()}
        self._direction = {int(j): way for j, way in (direction or {}).items()}
        self._residual_vector = bool(residual_vector)
        if any(j < 0 for j in [*self._min_change, *self._direction]):
            raise ValueError("min_change and direction take feature indices from 0")
        if not all(least >= 0 for least in self._min_change.values()):
            raise ValueError(f"a min_change must be 0 or more: {min_change}")
        if not set(self._direction.values()) <= set(_DIRECTIONS):
            raise ValueError(f"a direction must be up, down or both: {direction}")
        # `update` reuses these: making them would cost more than the row does.
        slot, starts, verdict = np.zeros(1, np.int64), np.zeros(2, np.int64), np.zeros(1, VERDICT)
        given = slot, NO_RANGES, starts, NO_TIMES, NO_TIMES
        self._one = Batch(*given, verdict, NO_VECTORS, NO_RANGES)

    @property
    def config(self) -> Config:
        return self._bank.config

    def update(self, x: ArrayLike, time: np.datetime64 | int | None = None) -> Step:
        """Judge one observation of shape (features,), then learn from it. NaN is missing.

        `time` is its instant: a `datetime64` in UTC, or a whole number of seconds, milliseconds,
        microseconds or nanoseconds since the epoch. One before 1973 is taken for a row number.
        """
        values = np.ascontiguousarray(x, np.float64)
        if values.ndim != 1:
            raise ValueError(f"update takes one row, not shape {values.shape}: use update_many")
        one = self._one
        vector = np.full(len(values), np.nan, np.float32) if self._residual_vector else None
        one.values, one.starts[1] = values, len(values)
        one.vectors = NO_VECTORS if vector is None else vector
        one.times = one.clock = NO_TIMES
        if time is not None:
            one.times, clock = self._read(np.reshape(time, 1))
            one.clock = clock.view(np.int64)
        changes = self._bank._run(one, self._limits)
        seq, residual, score, threshold, leaves, observed, status, _ = one.verdicts.item()
        self._coverage.warn(self._bank.describe, (0,), (observed,))
        change, name = _with_known_onset(changes[0]) if changes else None, STATUSES[status]
        return Step(seq, name, residual, score, threshold, leaves, observed, change, vector)

    def update_many(self, X: ArrayLike, times: ArrayLike | None = None) -> Result:
        """The same as `update` on each row of shape (rows, features), only faster.

        With `times`, of shape (rows,), the result also has the calendar's range in `band`.
        """
        values = np.asarray(X, np.float64)
        if values.ndim != 2:
            raise ValueError(f"update_many takes shape (rows, features), not {values.shape}")
        slots, vectors = np.zeros(len(values), np.int64), self._residual_vector
        stamps, clock = (None, None) if times is None else self._read(times)
        result = self._bank.update(slots, values, None, stamps, vectors, self._limits, clock, True)
        result.changes[:] = map(_with_known_onset, result.changes)
        self._coverage.warn(self._bank.describe, slots, result.observed)
        return result

    def subsets(self) -> list[Subset]:
        """The tree's leaves as they stand; none during the warm-up."""
        return self._bank.subsets(0)

    def to_bytes(self) -> bytes:
        """All settings and state, versioned and checksummed."""
        meta = {
            "min_change": self._min_change,
            "direction": self._direction,
            "residual_vector": self._residual_vector,
            **self._clock.settings(),
        }
        return pack("detector", STATE_VERSION, meta, {"bank": self._bank.to_pieces()})

    @classmethod
    def from_bytes(cls, data: bytes | memoryview | NDArray[np.uint8]) -> "Detector":
        """Carry on exactly where `to_bytes` left off. Damaged or newer state is a `StateError`."""
        saved = unpack("detector", STATE_VERSION, data)
        detector = cls(**saved.meta)
        detector._bank = Bank.from_bytes(saved.arrays["bank"])
        detector._coverage = CoverageWatch(detector.config)
        return detector

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def _read(self, times: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.datetime64]]:
        """Nanoseconds since the epoch, with 0 for no time, and the local clock."""
        instants = np.asarray(times)
        if instants.dtype.kind in "iu":
            unit = _NANOSECONDS[np.searchsorted(_EPOCH_SIZES, instants, "right")]
            is_time = (unit > 0) & (instants <= -(NO_CLOCK + 1) // unit.clip(1))
            instants = np.where(is_time, instants.astype(np.int64) * unit, NO_CLOCK).view("M8[ns]")
        clock, stamps = self._clock.read(instants), instants.astype("M8[ns]")
        # NaT equals nothing, and nor does a time that nanoseconds cannot hold.
        return stamps.view(np.int64) * (stamps.astype(instants.dtype) == instants), clock

    def _limits(self, slot: int) -> Limits | None:
        if not self._min_change and not self._direction:
            return None
        features = range(len(self.subsets()[0].centre))
        least = np.array([self._min_change.get(j, 0.0) for j in features])
        return least, np.array([_DIRECTIONS[self._direction.get(j, "both")] for j in features])


def _with_known_onset(change: Change) -> Change:
    return replace(change, onset_time=None) if change.onset_time == 0 else change
