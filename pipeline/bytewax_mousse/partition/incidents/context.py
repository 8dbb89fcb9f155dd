"""What is known of an entity when one of its changes comes."""

from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.rules import FeatureRule
from bytewax_mousse.partition.incidents import severity
from bytewax_mousse.partition.incidents.long_run import LongRun
from bytewax_mousse.partition.incidents.normal import NOISE_SPREADS
from bytewax_mousse.partition.incidents.recent import RecentSample
from bytewax_mousse.partition.incidents.tables import (
    ERRATIC,
    FROZEN,
    MISSING,
    MOVED,
    NEW,
    RowValues,
)
from mousse_core import Feature

_FAULTS = {"frozen": FROZEN, "erratic": ERRATIC, "silence": MISSING, "new": NEW}  # By kind.
_RELATION_SHARE = 0.02  # A broken relation is measured in this part of the value that it predicts.

Names: TypeAlias = list[str] | dict[int, str]  # By column.


class Named(NamedTuple):
    """A feature that a change names. Its moves are measured in `scale`."""

    feature: Feature
    name: str
    partners: list[str]
    rule: FeatureRule
    scale: float
    is_count: bool
    weight: float


@dataclass(slots=True)
class ChangeContext:
    """`rows` has the shape (rows, 3, features): each value, and its expected low and high.

    The last of the rows is the change's own. A silence has none, so its last is the latest.
    """

    kind: str
    since: tuple[int, int]  # The onset's row and time.
    at: tuple[int, int]  # The change's.
    seqs: NDArray[np.int64]
    times: NDArray[np.int64]
    rows: NDArray[np.float64]
    long_run: LongRun

    @property
    def fault(self) -> int:
        return _FAULTS.get(self.kind, MOVED)

    def column(self, index: int) -> NDArray[np.float64]:
        known = index < self.rows.shape[2]
        return self.rows[:, 0, index] if known else np.full(len(self.seqs), nan)

    def expected_range(self, index: int) -> tuple[float, float]:
        if not len(self.rows) or index >= self.rows.shape[2]:
            return nan, nan
        low, high = self.rows[-1, 1:, index].tolist()
        return low, high

    def measure(self, feature: Feature, names: Names, rule: FeatureRule) -> Named:
        width, is_count = self.long_run.range_of(feature.index)
        low, high = self.expected_range(feature.index)
        width = min(width, high - low) if low < high else width  # The daily cycle is no excuse.
        scale = severity.scale_of(width, feature.expected, is_count)
        if feature.partners:
            scale = min(scale, _RELATION_SHARE * abs(feature.expected))
        scale = float(max(scale, NOISE_SPREADS * feature.spread))
        size = severity.STUCK_SIZE
        if self.fault in (MOVED, ERRATIC):
            values = feature.observed, feature.expected, scale, feature.spread
            size = severity.size_of(*values, is_count) if scale > 0 else 0.0
        weight = severity.weight(size) if size > 0 else 0.0
        partners = [names[index] for index in feature.partners]
        return Named(feature, names[feature.index], partners, rule, scale, is_count, weight)

    def latest(self, feature: Feature) -> Feature:
        """With its last value for `observed`, which may otherwise be a mean of several."""
        values = filter(isfinite, self.column(feature.index)[::-1].tolist())
        return replace(feature, observed=next(values, feature.observed))

    def farthest(self, feature: Feature) -> tuple[float, int]:
        """The value since the onset that went farthest the way of the change, and its row."""
        seq, way = self.at[0], 1 if feature.observed > feature.expected else -1
        # With an expected range, the change's expected value holds for its own row alone.
        first = seq if isfinite(self.expected_range(feature.index)[0]) else self.since[0]
        rows = zip(self.column(feature.index).tolist(), self.seqs.tolist(), strict=True)
        moved = [row for row in rows if row[1] >= first and way * (row[0] - feature.expected) > 0]
        return max(reversed(moved), key=lambda row: way * row[0], default=(feature.observed, seq))


def rows_of(
    sample: RecentSample, ranges: RecentSample, own: tuple[int, int, RowValues] | None
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """A context's `seqs`, `times` and `rows`. `own` is the seq, time and values of the change."""
    seqs, times, values = sample
    seq, time, cells = own or (0, 0, ())
    if own:
        earlier = seqs < seq
        seqs, times = np.append(seqs[earlier], seq), np.append(times[earlier], time)
        values = values[earlier]
    rows = np.full((len(seqs), 3, max([values.shape[1], *map(len, cells)])), nan)
    rows[: len(values), 0, : values.shape[1]] = values
    if len(ranges.seq):
        _, ours, theirs = np.intersect1d(seqs, ranges.seq, return_indices=True)
        width = min(ranges.values.shape[1] // 2, rows.shape[2])
        for end in (0, 1):
            rows[ours, 1 + end, :width] = ranges.values[theirs, end : 2 * width : 2]
    for line, given in enumerate(cells):
        rows[-1, line, : len(given)] = np.where(np.isfinite(given), given, nan)
    return seqs, times, rows
