"""Decides who needs a calendar: an entity that reports often, or by a timetable."""

import numpy as np

from mousse_core.seasonal import activity as tuning
from mousse_core.seasonal.history import DAY, HOUR, SLOT, TICK


def _in_whole_days(elapsed):
    days = DAY * round(elapsed / DAY)
    return days if days > 0 and abs(elapsed - days) <= tuning.DAILY_LEEWAY else elapsed


class Activity:
    """`busy` is a fading count of the slots in which an entity without a calendar has reported."""

    def __init__(self):
        self.time, self.busy, self.interval, self.punctual = 0, 0.0, 0, 0

    @property
    def needs_calendar(self):
        return self.busy >= tuning.BUSY_SLOTS

    def count(self, clock):
        if not (passed := abs(clock // SLOT - self.time // SLOT)):
            return
        self.busy = self.busy * np.exp(-passed / tuning.BUSY_MEMORY) + 1
        elapsed, self.time = _in_whole_days(clock - self.time), clock
        is_slow = elapsed > 2 * HOUR and 2 * HOUR < self.interval <= DAY
        if is_slow and abs(elapsed - self.interval * round(elapsed / self.interval)) <= TICK:
            self.punctual += 1
        else:
            self.interval, self.punctual = elapsed, 0
        if self.punctual >= tuning.PUNCTUAL_ROWS:
            self.busy = tuning.BUSY_SLOTS

    def on_time(self, clock, before):
        return before + _in_whole_days(clock - before) if self.interval == DAY else clock
