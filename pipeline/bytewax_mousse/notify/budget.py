"""Turns a number of pages a day into the severity that a page needs. Times are in milliseconds."""

import math
from bisect import bisect_right, insort

import numpy as np

DAY = 86_400_000

_HISTORY_PERIODS = 7  # A whole week, so that a quiet weekend does not lower Monday's bar.
_CHANCE_PAGES = 3  # A small budget is overspent by so many through chance alone.
_MOST_PEAKS = 2**15  # A week of minutes, in each band.
_MOST_PAGES = 2**16
_MINUTE = 60_000


class PageBudget:
    """Sets the bar at the severity which, over the last week, would have given `per_day` pages.

    A bad day may still bring more. So once a day's pages are spent, each further page raises the
    bar, until at a little over twice the budget only the worst of that week can pass.

    Each question is answered as of its own time, so one wrong clock cannot wipe the history.
    """

    def __init__(self, per_day: float) -> None:
        self._period = DAY / min(per_day, 1)
        self._per_period = max(per_day, 1)
        self._slots: dict[tuple[int, str], int] = {}
        self._times, self._peaks = np.zeros(_MOST_PEAKS), np.zeros(_MOST_PEAKS)
        self._pages: list[int] = []

    def observe(self, began: int, band: str, severity: float) -> None:
        """Take note of what could have paged.

        All that began in one minute counts once in each band. Otherwise one storm would fill the
        top ranks, and hold the bar up for a week.
        """
        key, slots = (began // _MINUTE, band), self._slots
        if key not in slots:
            slot = len(slots) if len(slots) < _MOST_PEAKS else slots.pop(next(iter(slots)))
            slots[key], self._times[slot], self._peaks[slot] = slot, began, severity
        self._peaks[slots[key]] = max(self._peaks[slots[key]], severity)

    def spend(self, time: int) -> None:
        insort(self._pages, time)
        del self._pages[:-_MOST_PAGES]

    def bar(self, time: int) -> float:
        """The least severity that pages at this time."""
        ages = (time - self._times[: len(self._slots)]) / self._period
        peaks = self._peaks[: len(ages)][(ages > -1) & (ages <= _HISTORY_PERIODS)]
        periods = min(ages.max(initial=1), _HISTORY_PERIODS)
        spent = bisect_right(self._pages, time + self._period)
        spent -= bisect_right(self._pages, time - self._period)
        share = min(1 - (spent - self._per_period) / (self._per_period + _CHANCE_PAGES), 1)
        rank = max(round(self._per_period * periods * share), 1)
        if len(peaks) < rank:
            return 0.0
        bar = float(np.partition(peaks, -rank)[-rank])
        # Many incidents may share one severity, and these must not all pass.
        return bar if spent < self._per_period else math.nextafter(bar, math.inf)
