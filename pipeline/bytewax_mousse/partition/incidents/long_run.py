"""Each feature's long-run range, and how far each row lies beyond those ranges.

A range's ends creep towards the values outside them, so a few wild values widen it only a little.
There is a range for the present period and one for the period before, and the long-run range covers
both. So an old fault is forgotten after two periods, however large it was.

A row's *excess* sums, over its features, how far each lies beyond its range, up to a limit.
"""

from math import exp
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.incidents.blocks import Blocks, BlockStore, plane
from bytewax_mousse.partition.incidents.severity import excess_of, scale_of
from mousse_connectors.batches import NO_TIME

PERIOD = 1500  # In values. At one a minute, a period holds a whole day.
_RATE = 0.02  # The part of the way that an end moves. A new level is inside after some 100 values.
_FAST_VALUES = 4.0  # The rate is at least this over the number of values, so a new range fills out.
_TRUSTED_VALUES = 16  # Until then a feature has no excess.
_LARGEST = 1e37  # So that the difference of two values fits a float32.
_STEP_RATE = 0.1  # Of the EWMA of the time between rows.
_MINUTE = 60e9

_EXCESSES = 16  # So many rows' excesses are kept, for the rows between an onset and its alarm.
_PEAKS = 5  # What has happened so many times is routine for the entity...
_PEAK_ROWS = 10_000  # ...and a peak fades by a factor of e in so many rows.

# The head's words. Floats follow them.
_TIME, _PEAKS_SEQ, _FLOATS = 1, 2, 3
_STEP, _FIRST_PEAK, _FIRST_EXCESS = 0, 1, 1 + _PEAKS
_HEAD = _FLOATS + (_FIRST_EXCESS + _EXCESSES) // 2
_LOW, _HIGH, _OLD_LOW, _OLD_HIGH, _VALUES, _IS_COUNT, _PLANES = range(7)


@inner
def learn(store: BlockStore, start: int, seq: int, time: int, row: NDArray[np.float64]) -> float:
    """Take an entity's next row, and return its excess."""
    lows = store.floats[plane(store, start, _LOW) :]
    highs = store.floats[plane(store, start, _HIGH) :]
    old_lows = store.floats[plane(store, start, _OLD_LOW) :]
    old_highs = store.floats[plane(store, start, _OLD_HIGH) :]
    counts = store.floats[plane(store, start, _VALUES) :]
    is_count = store.floats[plane(store, start, _IS_COUNT) :]
    excess = 0.0
    for column in range(len(row)):
        value, count = np.float32(row[column]), counts[column]
        if not abs(value) < _LARGEST:
            continue
        if np.isnan(count):
            lows[column] = highs[column] = old_lows[column] = old_highs[column] = value
            count, is_count[column] = 0, 1
        elif count == PERIOD or count == 2 * PERIOD:
            old_lows[column], old_highs[column] = lows[column], highs[column]
            lows[column] = highs[column] = min(max(value, lows[column]), highs[column])
            count = PERIOD
        counts[column] = count + 1
        if is_count[column] and row[column] != np.floor(row[column]):
            is_count[column] = 0
        if lows[column] <= value <= highs[column]:
            continue
        low, high = min(lows[column], old_lows[column]), max(highs[column], old_highs[column])
        beyond, level = max(value - high, low - value), max(abs(low), abs(high))
        if beyond > 0 and count >= _TRUSTED_VALUES:
            excess += excess_of(beyond / scale_of(high - low, level, is_count[column] > 0))
        rate = min(max(_RATE, _FAST_VALUES / (count + 1)), 1.0)
        lows[column] += rate * min(value - lows[column], 0.0)
        highs[column] += rate * max(value - highs[column], 0.0)
    numbers, last = store.floats[2 * (start + _FLOATS) :], store.words[start + _TIME]
    numbers[_FIRST_EXCESS + seq % _EXCESSES] = excess
    if last != -1 and last != NO_TIME and time != NO_TIME:
        step = min(abs(float(time) - float(last)) / _MINUTE, 1.0)
        usual = numbers[_STEP]
        numbers[_STEP] = step if np.isnan(usual) else usual + _STEP_RATE * (step - usual)
    store.words[start + _TIME] = time
    return excess


@inlined
def row_minutes(store: BlockStore, slot: int) -> float:
    """What one of an entity's rows counts for: the usual time between them, up to a minute."""
    start = store.starts[slot]
    step = store.floats[2 * (start + _FLOATS) + _STEP] if start >= 0 else np.nan
    return float(step) if step > 0 else 1.0


class LongRun(NamedTuple):
    """Live views of one entity's block."""

    head: NDArray[np.int64]
    planes: NDArray[np.float32]

    def range_of(self, column: int) -> tuple[float, bool]:
        """A feature's width, and whether it has only ever been a whole number."""
        if column >= self.planes.shape[1] or np.isnan(self.planes[_VALUES, column]):
            return 0.0, False
        low, high, old_low, old_high, _, is_count = self.planes[:, column].tolist()
        return max(high, old_high) - min(low, old_low), is_count > 0

    def excess_since(self, onset_seq: int, seq: int) -> tuple[float, float]:
        """The usual excess before an onset, and the sum above that from the onset to `seq`."""
        ring = self.head[_FLOATS:].view(np.float32)[_FIRST_EXCESS:].tolist()
        rows = [ring[each % _EXCESSES] for each in range(seq + 1 - _EXCESSES, seq + 1)]
        rows = [each if each > 0 else 0.0 for each in rows]
        first = max(_EXCESSES - 1 - (seq - onset_seq), 1)
        background = sorted(rows[:first])[first // 2]
        return background, sum(max(each - background, 0.0) for each in rows[first:])

    def routine(self, seq: int) -> float:
        """The score that the entity's incidents have often reached of late."""
        return float(self._faded_peaks(seq).min())

    def note_score(self, seq: int, score: float) -> None:
        peaks = self._faded_peaks(seq)
        peaks[peaks.argmin()] = max(peaks.min(), score)
        self._peaks()[:], self.head[_PEAKS_SEQ] = peaks, seq

    def _peaks(self) -> NDArray[np.float32]:
        return self.head[_FLOATS:].view(np.float32)[_FIRST_PEAK:_FIRST_EXCESS]

    def _faded_peaks(self, seq: int) -> NDArray[np.float32]:
        fading = exp(min(int(self.head[_PEAKS_SEQ]) - seq, 0) / _PEAK_ROWS)
        return np.fmax(self._peaks(), np.float32(0)) * np.float32(fading)


class LongRunRanges(Blocks):
    """The long-run ranges of every entity."""

    def __init__(self) -> None:
        super().__init__("ranges", _HEAD, _PLANES)

    def of(self, slot: int) -> LongRun:
        return LongRun(*self.parts(slot))
