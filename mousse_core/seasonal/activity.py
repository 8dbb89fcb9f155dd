"""Decides who needs a calendar: an entity that reports often, or by a timetable."""

import math

from mousse_core.seasonal.history import DAY, HOUR, SLOT, SLOTS, TICK
from mousse_core.simd import Struct, inlined

# A calendar goes to an entity with rows in this many slots of the last three days or so...
BUSY_SLOTS, BUSY_MEMORY = 16.0, 3.0 * SLOTS
PUNCTUAL_ROWS = 6  # ...or with this many on time, one after another, which chance seldom gives.
DAILY_LEEWAY = 3 * HOUR  # A daily row is on time within this: jobs run late, and clocks change.


class Activity(Struct, name="activity"):
    """How steadily an entity reported while it had no calendar. Times are local seconds."""

    slot: int  # The latest with a row.
    busy: float  # How many such there were of late.
    time: int  # Of the first row in that slot.
    interval: int  # From one such row to the next.
    punctual: int  # How many have since come a whole number of intervals after the one before.

    def count(self, clock: int) -> None:
        slot = clock // SLOT
        if slot != self.slot:
            self.busy = self.busy * math.exp(-abs(slot - self.slot) / BUSY_MEMORY) + 1.0
            self._keep_time(_in_whole_days(clock - self.time))
            self.slot, self.time = slot, clock

    def _keep_time(self, elapsed: int) -> None:
        is_slow = elapsed > 2 * HOUR and 2 * HOUR < self.interval <= DAY
        if is_slow and (elapsed + TICK) % self.interval <= 2 * TICK:
            self.punctual += 1
        else:
            self.interval, self.punctual = elapsed, 0
        if self.punctual >= PUNCTUAL_ROWS:
            self.busy = BUSY_SLOTS

    def on_time(self, clock: int, before: int) -> int:
        """When a row was due. Daily rows thus share one slot, though each is a little off."""
        return before + _in_whole_days(clock - before) if self.interval == DAY else clock


@inlined
def _in_whole_days(elapsed: int) -> int:
    """The nearest whole number of days, in seconds, if it is near enough."""
    days = (elapsed + DAY // 2) // DAY * DAY
    return days if days > 0 and abs(elapsed - days) <= DAILY_LEEWAY else elapsed
