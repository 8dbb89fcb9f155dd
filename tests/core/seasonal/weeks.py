"""Streams with a timetable. Day 0 is a Monday, and `days` are times in days from its start."""

from dataclasses import dataclass

import numpy as np

from mousse_core import Detector
from tests.core.drills.scenery import gauges, measured

START = np.datetime64("2026-02-02", "s")
HOUR, MINUTE = 1 / 24, 1 / 1440


@dataclass
class Timed:
    days: np.ndarray
    values: np.ndarray

    @property
    def times(self):
        return START + np.round(self.days * 86_400).astype("timedelta64[s]")

    def changes(self, since=0.0, **settings):
        """Pairs of a day and a change."""
        found = Detector(**settings).update_many(self.values, self.times).changes
        return [(self.days[c.seq], c) for c in found if self.days[c.seq] >= since]

    def told(self, start, end, way, **settings):
        """The first change in that span that names feature 0 or 1, moved that way."""
        for day, change in self.changes(start, **settings):
            first = change.features[0]
            if day < end and first.index < 2 and way * (first.observed - first.expected) > 0:
                return change
        return None


def every(minutes, days):
    return np.arange(0, days, minutes * MINUTE)


def opening_hours(rng, days, closed=(6,), late=lambda days: 0):
    """A shop's load: a twentieth at night and on closed days, with a ramp at each end of a day."""
    opens, ramp = rng.uniform(7, 9) * HOUR, rng.uniform(0.3, 2) * HOUR
    clock = days - late(days)
    edges = np.minimum(clock % 1 - opens, opens + 11 * HOUR - clock % 1)
    trade = rng.uniform(0.92, 1.08, int(days[-1]) + 2)[clock.astype(int)]
    return 0.05 + np.clip(edges / ramp, 0, 1) * trade * ~np.isin(clock // 1 % 7, closed)


def orders(rng, days, load):
    busiest = rng.uniform(200, 2000)
    rates = load[:, None] * [busiest, busiest / 8, busiest / 100, 0.05]
    return Timed(days, rng.poisson(rates).astype(float))


def with_jobs(rng, days, starts, minutes):
    """A host whose first two metrics rise by 30 spreads while a job runs, up to 3 minutes late."""
    values = gauges(rng, len(days))[:, :16]
    for start in np.asarray(starts) + rng.uniform(0, 3, len(starts)) * MINUTE:
        running = (days >= start) & (days < start + minutes * MINUTE)
        values[running, :2] += 30 * rng.uniform(0.92, 1.08)
    return Timed(days, measured(rng, values))
