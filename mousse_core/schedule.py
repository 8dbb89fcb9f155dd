"""The calendar's part in an alarm: it excuses routine, and accounts for its own departures."""

import numpy as np
from numpy.typing import NDArray

from mousse_core.account import Account
from mousse_core.alarm import Alarm, Floats
from mousse_core.kernels.calendar import layout
from mousse_core.kernels.calendar.departure import DEVIATION, FLOOR
from mousse_core.kernels.calendar.layout import AROUND, DAY, RING, SLOT, SLOTS, WEEKDAYS
from mousse_core.kernels.calendar.slots import PROOF
from mousse_core.kernels.memories import CLEARLY_MORE, OUTLYING, SMALL_SHARE
from mousse_core.kernels.model import CALENDAR, LASTING, Record

SWING = 7.0
"""Spreads. A range of twice what noise covers in a slot is a move that belongs to the clock."""

RELEARNING = (2 * WEEKDAYS + 1) * DAY
"""After this long, even a weekly routine has come twice at its new time."""

_SUDDEN = ("jump", "step")  # Beyond the noise already, or they would be no alarm.


class Schedule:
    """An entity's calendar, just after the kernel judged a row with a clock."""

    def __init__(self, calendar: Record, alarm: Alarm) -> None:
        self._alarm, self._head = alarm, calendar["head"]
        width = alarm.entity["head"]["width"]
        self._vectors, self._origin = calendar["vectors"][:, :width], calendar["origin"][:width]
        self._slot = int(self._head["time"]) // SLOT

    def account(self) -> Account:
        departure, missed = self._cycle("departure"), self._cycle("missed") > 0
        observed = self._alarm.latest()[0]
        expected = self._origin + (self._cycle("low") + self._cycle("high")) / 2
        edge = self._origin + np.where(departure > 0, self._cycle("high"), self._cycle("low"))
        # A range that holds the start of a job is no level, so its nearer edge speaks for it.
        expected = np.where(np.abs(expected - edge) > np.abs(observed - edge) / 4, edge, expected)
        if missed.any():
            due = int(self._head["overdue"])
            wanted = np.where(departure > 0, self._span(due, "trough"), self._span(due, "peak"))
            expected = np.where(missed, self._origin + wanted, expected)

        weights = np.square(departure / FLOOR)
        weights *= weights >= SMALL_SHARE * min(weights.max(), 1)
        lead = int(np.argmax(weights))
        rows = self._cycle("values")[lead]
        back = rows if missed[lead] else self._rows_away(lead, expected[lead], rows)
        spread = np.maximum(DEVIATION * self._cycle("spread"), self._cycle("error"))
        return Account("calendar", max(round(back), 0), weights, observed, expected, spread)

    def _rows_away(self, feature: int, expected: float, rows: float) -> float:
        """Back to its last value near `expected`, and no further than its departures go."""
        away = np.abs(self._alarm.latest()[:, feature] / 2 - expected / 2)
        near = np.flatnonzero(away < away[0] / CLEARLY_MORE)
        carried = LASTING - 1 + rows * np.abs(self._cycle("carried")[feature]) / FLOOR**2
        return float(near[0] - 1 if len(near) else carried)

    def excuses(self, account: Account) -> bool:
        """Whether the alarm is the clock's own doing: routine, or routine that moved by an hour."""
        leading = account.weights >= SMALL_SHARE * account.weights.max()
        own, loose = account.kind == "calendar", self._head["time"] < self._head["loose_until"]
        if not own and self._is_routine(account, AROUND if loose else 0)[leading].all():
            return True
        if loose:
            return False
        near = self._is_near(account, AROUND) if own else self._is_routine(account, AROUND)
        return bool(near[leading].all()) and self._has_moved(account)

    def _is_routine(self, account: Account, around: int) -> NDArray[np.bool_]:
        """Whether each feature did what it usually does just now, and that is more than noise."""
        # The level before the move lies some rows back, which in hourly rows is several slots.
        behind = 1 + around if self._cycle("values").max() > LASTING else RING - AROUND - 1
        low, high = self._range(self._slot - behind, self._slot + around)
        if account.kind == "frozen":
            still = self._cycle("high") - self._cycle("low") <= account.spread / OUTLYING
            return np.asarray(still & (self._cycle("spread") > 0))
        proven = self._cycle("gain") > PROOF * self._cycle("error")
        arrived = self._is_near(account, around)
        if account.kind == "shift":
            return np.asarray(arrived & proven)
        margin, move = SMALL_SHARE * (high - low), np.abs(account.observed - account.expected)
        left = (account.expected >= low - margin) & (account.expected <= high + margin)
        noise = np.maximum(self._cycle("error"), account.spread * (account.kind not in _SUDDEN))
        swings = (high - low > SWING * noise) & (move > SMALL_SHARE * (high - low))
        # Most of a crowd is not among the features asked, so those must have a proven cycle.
        return np.asarray(arrived & left & swings & (proven | (account.kind != "crowd")))

    def _is_near(self, account: Account, around: int) -> NDArray[np.bool_]:
        """Whether the observed value is a usual one, judged beside the size of the move."""
        low, high = self._range(self._slot - around, self._slot + around)
        move = np.abs(account.observed / 2 - account.expected / 2)
        margin = np.maximum(2 * SMALL_SHARE * move, self._cycle("error"))
        return np.asarray((account.observed >= low - margin) & (account.observed <= high + margin))

    def _has_moved(self, account: Account) -> bool:
        """Two alarms that an hour's shift explains are one change of the schedule.

        The second must be the other end of the first, or yesterday must have brought what is
        missing at about this time. Otherwise it is the same incident again.
        """
        head, lead = self._head, int(np.argmax(account.weights))
        now, side = int(head["time"]), 1 if account.observed[lead] > account.expected[lead] else -1
        since = now - head["told"]
        least, most = self._yesterday(lead)
        midway = account.observed[lead] / 2 + account.expected[lead] / 2
        other_end = side != head["told_side"] and since < DAY
        came_near = least < midway if side > 0 else most > midway
        if 0 <= since < RELEARNING and (other_end or came_near):
            head["loose_until"] = now + RELEARNING
            self._take_back()
            return True
        head["told"], head["told_side"] = now, side
        return False

    def _take_back(self) -> None:
        """What is truly missing must still be told, an hour later."""
        if self._alarm.test == CALENDAR:
            self._alarm.entity["head"]["rest"] = 0
        for name in ("told", "carried", "last", "spread"):
            self._vectors[layout.Cycles._fields.index(name)] = 0

    def _yesterday(self, feature: int) -> tuple[float, float]:
        slots = self._slot - SLOTS + np.arange(-AROUND - 1, AROUND + 2)
        places = layout.PAST + slots % SLOTS * layout.WEEKS * WEEKDAYS + slots // SLOTS % WEEKDAYS
        pairs = self._vectors[places, feature].view("<u4")
        least, width = (pairs << 16).view("<f4"), (pairs >> 16 << 16).view("<f4")
        had, origin = width > 0, float(self._origin[feature])
        most = (least + width).max(initial=-np.inf, where=had)
        return origin + float(least.min(initial=np.inf, where=had)), origin + float(most)

    def _range(self, first: int, last: int) -> tuple[Floats, Floats]:
        """What these slots and the present tick allow. NaN where nothing is expected now."""
        known = np.where(self._cycle("spread") > 0, 0, np.nan)
        low, high = self._cycle("low") + known, self._cycle("high") + known
        for slot in range(first, last + 1):
            if self._head["ring"][slot % RING] == slot:
                expects = self._span(slot, "spread") > 0
                low = np.where(expects, np.minimum(low, self._span(slot, "low")), low)
                high = np.where(expects, np.maximum(high, self._span(slot, "high")), high)
        return self._origin + low, self._origin + high

    def _cycle(self, name: str) -> Floats:
        return np.asarray(self._vectors[layout.Cycles._fields.index(name)], np.float64)

    def _span(self, slot: int, name: str) -> Floats:
        place = layout.CYCLES + slot % RING * layout.SPAN + layout.Span._fields.index(name)
        return np.asarray(self._vectors[place], np.float64)
