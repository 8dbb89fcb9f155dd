"""Fits a model that was copied from another entity, its template, to the new entity's size.

After each slot of the first day, a feature's history is multiplied by whatever makes the forecasts
so far add up to the values so far. A feature that has been negative has no size to go by.
"""

from mousse_core.baseline.envelope import HUGE
from mousse_core.baseline.peaks import DEPTH
from mousse_core.checks.calendar import CalendarCheck
from mousse_core.checks.shift import DEPTH as SHIFT_DEPTH
from mousse_core.checks.shift import ShiftCheck
from mousse_core.checks.step import StepCheck
from mousse_core.seasonal.history import DAY, RING, SLOT, SLOTS, WEEKDAYS, WEEKS, Seasonal, Slot
from mousse_core.simd import OPTIONAL, SIMD_WIDTH, Simd, Struct, Vector, inlined, kernel, scratch
from mousse_core.simd.ops import (
    TINY,
    clip,
    live,
    minimum,
    pair,
    scalars,
    splat,
    sqrt,
    unpair,
    where,
)

FIRST_SLOTS = 3  # These give the size, whatever it is. The calendar judges only after them.
MOST_RATIO = 5.0  # A later slot that is further than this off the forecast is an incident.
MOST_FACTOR = 1e6  # For one slot. It keeps a quotient by next to nothing finite.
OWN_ROWS = 750  # By then the peaks of the entity's moves are largely its own.


class Template(Struct, name="template", region=OPTIONAL):
    seasonal: Seasonal
    calendar: CalendarCheck
    step: StepCheck
    shift: ShiftCheck
    is_new: bool  # Whether the entity's first row is still to come.
    end: int  # The slot at which the fit ends.
    total: Vector  # The sum of the levels that it has been fitted to.
    moved: Vector = scratch()  # How far the origin has come down.

    def start(self) -> None:
        """Plain NumPy. What was going on in the template is not going on in the entity."""
        seasonal, calendar = self.seasonal, self.calendar
        self.is_new, seasonal.time = True, seasonal.time - WEEKDAYS * DAY
        present = (seasonal.ring_slots, calendar.side, calendar.carried, calendar.centre.offset)
        for vector in (self.total, *present):
            live(vector)[:] = 0

    def follow(self, clock: int) -> None:
        """Call before the calendar sees the row."""
        seasonal, now, before = self.seasonal, clock // SLOT, self.seasonal.time // SLOT
        if self.is_new:
            self.is_new, self.end = False, now + SLOTS
            seasonal.born = max(seasonal.born, clock - WEEKDAYS * DAY + FIRST_SLOTS * SLOT)
        elif before < min(now, self.end) and before >= self.end - SLOTS and seasonal.has(before):
            self._fit(seasonal.at(before), before - (self.end - SLOTS))

    @kernel
    def _fit(self, slot: Slot, age: int) -> None:
        """To a slot that has just ended, `age` slots after the first."""
        seasonal = self.seasonal
        seasonal.read_origin()
        for j in range(self.blocks):
            origin, total = seasonal.origin32[j], self.total[j]
            came = origin + 0.5 * (slot.least[j] + slot.most[j])
            expected = origin + 0.25 * (slot.low[j] + slot.trough[j] + slot.peak[j] + slot.high[j])
            fits = (
                (slot.values[j] > 0.0) * (slot.spread[j] > 0.0) * (minimum(came, expected) > TINY)
            )
            fits *= 1.0 - seasonal.own_level.is_signed(j)
            if age >= FIRST_SLOTS:  # A rise counts in part, since the entity may have begun idle.
                fits *= 1.0 - (total > 0.0) * (MOST_RATIO * came < expected)
                came = where(total, minimum(came, MOST_RATIO * expected), came)
            factor = clip((total + came) / (total + expected), 1 / MOST_FACTOR, MOST_FACTOR)
            self.total[j], factor = total + fits * came, where(fits, factor, splat(1.0))
            self._scale_history(j, factor, age)
            self._scale_forecast(j, factor)
            if self.step.counts.seq < OWN_ROWS:
                self._scale_peaks(j, factor)

    def _scale_history(self, j: int, factor: Simd, age: int) -> None:
        """The entity's own slots keep their values, and only follow the origin."""
        seasonal, first = self.seasonal, self.end - SLOTS
        moved = seasonal.origin32[j] - _times(seasonal.origin32[j], factor)
        self.moved[j] = moved
        for index in range(first, self.end):
            own = seasonal.place(index) if index < first + age else -1
            start = index % SLOTS * WEEKS * WEEKDAYS
            for place in range(start, start + WEEKS * WEEKDAYS):
                least, width = unpair(seasonal.past[place][j])
                if place == own:
                    seasonal.past[place][j] = pair(least + moved, width)
                else:
                    scaled = _times(width, factor) + TINY * (width > 0.0)
                    seasonal.past[place][j] = pair(_times(least, factor), scaled)
        for place in range(RING):
            seasonal.at(place).least[j] += moved
            seasonal.at(place).most[j] += moved
        for feature in range(j * SIMD_WIDTH, (j + 1) * SIMD_WIDTH):
            seasonal.origin[feature] -= scalars(self.moved)[feature]

    def _scale_forecast(self, j: int, factor: Simd) -> None:
        seasonal = self.seasonal
        for place in range(RING):
            slot = seasonal.at(place)
            for vector in (slot.low, slot.high, slot.trough, slot.peak):
                vector[j] = _times(vector[j], factor)
            slot.spread[j] = _times(slot.spread[j], factor) + TINY * (slot.spread[j] > 0.0)
        for vector in (seasonal.error, seasonal.outlying, seasonal.gain, seasonal.hit):
            vector[j] = _times(vector[j], factor)
        for vector in (seasonal.flat_low, seasonal.flat_high, seasonal.amplitude):
            vector[j] = _times(vector[j], factor)
        seasonal.root[j] *= sqrt(factor)

    def _scale_peaks(self, j: int, factor: Simd) -> None:
        spread = self.step.spread
        for peaks in (spread.jumps_up, spread.jumps_down, self.step.up, self.step.down):
            for rank in range(DEPTH):
                peaks[rank][j] = _times(peaks[rank][j], factor)
        for rank in range(SHIFT_DEPTH):
            self.shift.shifts[rank][j] = _times(self.shift.shifts[rank][j], factor)
        spread.size[j] = _times(spread.size[j], factor)


@inlined
def _times(level: Simd, factor: Simd) -> Simd:
    return clip(level * factor, -HUGE, HUGE)
