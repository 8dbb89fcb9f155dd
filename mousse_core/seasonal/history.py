"""The calendar's state. It is a second block of memory, for entities with a steady clock alone."""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.baseline.envelope import HUGE
from mousse_core.baseline.level import Level
from mousse_core.baseline.spread import Spread
from mousse_core.simd import (
    OPTIONAL,
    SIMD_WIDTH,
    Bytes,
    Numbers,
    Simd,
    Stack,
    Struct,
    Vector,
    saved,
    scratch,
)
from mousse_core.simd.ops import TINY, Floats, floats, live, maximum, scalars

NO_CLOCK = np.iinfo(np.int64).min  # NaT.
HOUR, DAY, WEEKDAYS = 3600, 86_400, 7

SLOTS = 40  # In a day: as many as fit in 4 KB a feature. Each is 36 minutes.
WEEKS = 3  # The fewest in which one incident is outvoted.
SLOT = DAY // SLOTS
TICK = SLOT // 4  # Seconds. Routine may come a tick early or late...
LOOSE_TICKS = 8  # ...or an hour and a tick, while a schedule that has moved is learnt again.
AROUND = 2  # Slots each way that this reaches.
RING = 8  # Slots at hand: those ahead, and enough behind for a peak that was looked for loosely.
PROOF = 1.0  # A forecast is used once its gain is this many times its error...
HIT = 18.0  # ...or was this many times in one slot, as a weekly job is too brief to show in a mean.


class Slot(NamedTuple):
    """One place of the ring."""

    low: Vector  # The range that is allowed...
    high: Vector
    trough: Vector  # ...and the range that should be reached.
    peak: Vector
    spread: Vector  # From week to week. 0 if nothing is expected.
    least: Vector  # What has come so far.
    most: Vector
    values: Vector  # How many.


SLOT_VECTORS = len(Slot._fields)


class Seasonal(Struct, name="seasonal", region=OPTIONAL):
    """Times are local seconds, and levels are less the origin."""

    own_level: Level
    own_spread: Spread
    time: int  # Of the latest row.
    born: int
    loose_until: int
    overdue: int  # The slot whose peak is due in this row, or NO_CLOCK.
    checked: int  # The last that was.
    ring_slots: Numbers = saved(RING, dtype="<i8")  # The slot in each place of the ring.
    origin: Numbers
    placed: Vector  # 1 once the feature has an origin.
    # Over about a week of slots:
    slots: Vector  # How many had a forecast.
    values: Vector  # How many come in one.
    error: Vector  # Of the forecast.
    outlying: Vector  # The part of that which came from hours on one side, as on a first weekend.
    missed_side: Bytes  # 1 or -1 if the latest slot lay far above or below its forecast.
    gain: Vector  # How much less that is than the error of a forecast with no cycle.
    hit: Vector  # Its best gain in one slot, fading.
    root: Vector  # The mean square root of the level.
    flat_low: Vector  # The forecast's own mean over a day.
    flat_high: Vector
    amplitude: Vector  # The furthest that it has been from that.
    # The forecast for this tick:
    low: Vector
    high: Vector
    spread: Vector
    ring: Stack = saved(RING * SLOT_VECTORS)
    # By slot, week (newest first) and weekday: pairs of a least value and a width.
    past: Stack = saved(SLOTS * WEEKS * WEEKDAYS)
    is_in_use: bool = scratch()  # Whether this row has a clock, and its entity a calendar.
    weight: float = scratch()  # The share of a slot that the row stands for.
    origin32: Vector = scratch()
    value: Vector = scratch()
    margins: Vector = scratch()
    least_drawn: Vector = scratch()  # In the input's units. The range is drawn no lower.
    has_filed: bool = scratch()  # Whether the row closed a slot...
    filed: Vector = scratch()  # ...and 1 for the features that had values in it.

    def read_origin(self) -> None:
        for j in range(self.blocks * SIMD_WIDTH):
            scalars(self.origin32)[j] = min(max(self.origin[j], -HUGE), HUGE)

    def at(self, slot: int) -> Slot:
        one = self.ring + slot % RING * SLOT_VECTORS
        return Slot(one[0], one[1], one[2], one[3], one[4], one[5], one[6], one[7])

    def has(self, slot: int) -> bool:
        return self.ring_slots[slot % RING] == slot

    def place(self, slot: Any) -> Any:
        """Where in `past` the newest week has it."""
        return slot % SLOTS * (WEEKS * WEEKDAYS) + slot // SLOTS % WEEKDAYS

    def leeway(self) -> int:
        """In seconds."""
        return TICK * (LOOSE_TICKS if self.time < self.loose_until else 1)

    def is_proven(self, j: int) -> Simd:
        return maximum(self.gain[j] / PROOF, self.hit[j] / HIT) > self.error[j] + TINY

    def usual_error(self, j: int) -> Simd:
        return self.error[j] - self.outlying[j]

    def is_ready(self) -> bool:
        return self.time - self.born >= WEEKDAYS * DAY

    def read(self, slot: int, name: str) -> Floats:
        """One vector of a `Slot` in the ring."""
        return floats(live(self.ring)[slot % RING * SLOT_VECTORS + Slot._fields.index(name)])
