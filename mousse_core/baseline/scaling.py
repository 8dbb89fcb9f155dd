"""Standardises a row for the subspace model: (value - location) / scale, clipped.

Location and scale are a slow EWMA and root mean square in float64, so units and large offsets never
reach the float32 model. The paper's preset takes a row as it is.
"""

import math

from mousse_core.baseline.envelope import HUGE
from mousse_core.baseline.level import Level
from mousse_core.baseline.row import FIRST_VALUES, RowReader
from mousse_core.baseline.spread import Spread
from mousse_core.simd import SIMD_WIDTH, Numbers, Vector, kernel, scratch, vectorised
from mousse_core.simd.ops import Floats, clip, floats, hsum, maximum, scalars, splat, sqrt

CLIP = 24.0  # No value counts for more scales than this, so a wild one cannot wreck the model.
YOUNG_CLIP = 4.0  # A young feature's scale learns through this clip, or its age if that is more.
CLIPPED_RUN = 3  # After this many clipped values in a row it has moved, and its location follows.
MEMORY = 1500.0  # Values behind a location and a scale: so many that a change is checked first.
WILD_RATIO = 1e3  # Of the gaps between the first values, one this many times the other is ignored.
RAW_LIMIT = 1e15  # The paper's preset clips here, so that sums of squares stay within float32.
VALUE_LIMIT = 1e300  # Differences of values up to this size stay within float64.


class Scaling(RowReader, name="scaling"):
    level: Level
    spread: Spread
    clipped: Vector  # Values in a row beyond the clip.
    move: Vector = scratch()  # What the location is to move by, in scales. Others may add to it.
    growth: Vector = scratch()  # What the scale is to be multiplied by.

    @vectorised
    def standardise(self, raw: Numbers, length: int) -> int:
        """Fill `row.present` and `row.scaled`, and return how many values there are."""
        row, location, scale = self.row, self.level.location, self.spread.scale
        present, scaled = scalars(row.present), scalars(row.scaled)
        for j in range(length // SIMD_WIDTH, self.blocks):
            row.present[j] = row.scaled[j] = splat(0.0)
        as_it_is, scale32, count = self.parameters.paper, scalars(self.spread.scale32), splat(0.0)
        limit = RAW_LIMIT if as_it_is else CLIP
        for j in range(length):
            value = raw[j] if as_it_is else (raw[j] - location[j]) / max(scale[j], 1 / VALUE_LIMIT)
            present[j] = finite = abs(raw[j]) < math.inf
            scaled[j] = min(max(value, -limit), limit) if finite else 0.0
        for j in range(0 if as_it_is else self.blocks * SIMD_WIDTH):
            scale32[j] = min(max(scale[j], 0.0), HUGE)
        for j in range(self.blocks):
            count, self.move[j] = count + row.present[j], splat(0.0)
        return int(hsum(count))

    @vectorised
    def learn(self, raw: Numbers, pace: float) -> None:
        """Call after `row.count_features`."""
        row, counts, special = self.row, self.counts, splat(0.0)
        for j in range(self.blocks):
            present, age, clipped = row.present[j], counts.age[j], abs(row.scaled[j]) > 0.999 * CLIP
            self.clipped[j] = (self.clipped[j] + clipped) * (1.0 - present + clipped)
            starting = present * (age < FIRST_VALUES + 0.5)
            step = pace * (present - starting) / clip(age, 1.0, MEMORY)
            value = clip(row.scaled[j], 0.0 - maximum(age, YOUNG_CLIP), maximum(age, YOUNG_CLIP))
            self.move[j] += step * value
            step *= 1.0 - (counts.exclusion[j] > 0.0)  # A suppressed move is no part of the scale.
            self.growth[j] = sqrt(1.0 + step * (value * value - 1.0))
            special += starting + clipped
        move, growth = scalars(self.move), scalars(self.growth)
        if hsum(special) > 0:
            for j in range(row.length):
                if scalars(row.present)[j] and self._learn_special(j, raw[j]):
                    move[j], growth[j] = 0.0, 1.0
        location, scale = self.level.location, self.spread.scale
        for j in range(row.length):
            moved = location[j] + move[j] * max(scale[j], 0.0)
            location[j] = min(max(moved, -VALUE_LIMIT), VALUE_LIMIT)
            factor = growth[j] if scale[j] > 1 / VALUE_LIMIT else 1.0
            scale[j] = min(scale[j] * factor, VALUE_LIMIT)

    @kernel
    def _learn_special(self, j: int, value: float) -> bool:
        """The cases that the running update cannot handle. Returns whether this was one."""
        age, run = scalars(self.counts.age)[j], scalars(self.clipped)
        location, scale = self.level.location, self.spread.scale
        value = min(max(value, -VALUE_LIMIT), VALUE_LIMIT)
        if age == 1:
            location[j], run[j] = value, 0.0
        elif age == 2:
            scale[j], run[j] = value, 0.0  # Only parked here.
        elif age == FIRST_VALUES:
            low, high = min(location[j], scale[j]), max(location[j], scale[j])
            location[j], run[j] = min(max(value, low), high), 0.0
            below, above = location[j] - min(low, value), max(high, value) - location[j]
            is_wild = max(below, above) / WILD_RATIO > min(below, above)
            scale[j] = min(below, above) if is_wild else (below + above) / 2
        elif run[j] > 0 and scale[j] <= 0:
            # A constant has moved. The first departure may be wild, so it waits, negated.
            departure, rows = abs(value - location[j]), min(age, MEMORY, CLIP**2)
            scale[j] = min(departure, -scale[j]) / math.sqrt(rows) if scale[j] else -departure
        elif run[j] >= CLIPPED_RUN:
            location[j], run[j] = value, 0.0
        else:
            return False
        return True

    def unit(self) -> Floats:
        """What 1 in the model's coordinates is in the input's units."""
        return floats(self.spread.scale).clip(0, VALUE_LIMIT)
