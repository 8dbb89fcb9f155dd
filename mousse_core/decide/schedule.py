"""The calendar's rule: an alarm is excused if its move is usual for the time."""

import numpy as np
from numpy.typing import NDArray

from mousse_core.checks.base import LEAST_WEIGHT, Evidence
from mousse_core.checks.calendar import CalendarCheck
from mousse_core.seasonal.history import (
    AROUND,
    DAY,
    HIT,
    PROOF,
    RING,
    SLOT,
    SLOTS,
    WEEKDAYS,
    WEEKS,
    Seasonal,
)
from mousse_core.simd import OPTIONAL, Struct
from mousse_core.simd.ops import Floats, floats, live

SWING = 7.0  # Spreads. A range of twice what noise covers in a slot is a move of the clock's.
RANGE_SHARE = 0.25  # A move is that swing if it is this share of it, and starts this near to it.
MOVE_SHARE = 0.25  # It has arrived at a usual value if it is within this share of itself.
STILL_SPREADS = 1 / 3  # A forecast narrower than this expects a feature to stand still.
FEW_VALUES = 3  # In a slot. With no more, the level before a move lies several slots back.
RELEARNING = (2 * WEEKDAYS + 1) * DAY  # By then even a weekly routine has come twice at a new time.
_SUDDEN = ("jump", "step")  # Beyond the noise already, or they would be no alarm.


class Schedule(Struct, name="schedule", region=OPTIONAL):
    seasonal: Seasonal
    check: CalendarCheck
    told: int  # The time of the latest alarm that a shift by an hour might explain.
    told_side: int  # 1 if that was above the usual, -1 if below.

    def excuses(self, evidence: Evidence) -> bool:
        """Whether the alarm is the clock's own doing: routine, or routine that moved by an hour."""
        if not self.seasonal.is_in_use or evidence.kind == "relation":  # Partners share its cycle.
            return False
        leading = evidence.weights >= LEAST_WEIGHT * evidence.weights.max()
        own, loose = evidence.kind == "calendar", self.seasonal.time < self.seasonal.loose_until
        if not own and self._is_routine(evidence, AROUND if loose else 0)[leading].all():
            return True
        if loose:
            return False
        near = self._is_near(evidence, AROUND) if own else self._is_routine(evidence, AROUND)
        return bool(near[leading].all()) and self._has_moved(evidence)

    def _is_routine(self, evidence: Evidence, around: int) -> NDArray[np.bool_]:
        """Whether each feature did what it usually does just now, and that is more than noise."""
        seasonal, (kind, _, _, observed, expected, spread) = self.seasonal, evidence[:6]
        if kind == "frozen":
            still = floats(seasonal.high) - floats(seasonal.low) <= STILL_SPREADS * spread
            return np.asarray(still & (floats(seasonal.spread) > 0))
        proven = floats(seasonal.gain) > PROOF * floats(seasonal.error)
        arrived = self._is_near(evidence, around) & self._has_come_twice(evidence)
        if kind in ("shift", "duration"):
            is_weekly = floats(seasonal.hit) > HIT * floats(seasonal.error)
            return np.asarray(arrived & (proven | is_weekly))
        behind = 1 + around if floats(seasonal.values).max() > FEW_VALUES else RING - AROUND - 1
        low, high = self._range(behind, around)
        margin, move = RANGE_SHARE * (high - low), np.abs(observed - expected)
        left = (expected >= low - margin) & (expected <= high + margin)
        noise = np.maximum(floats(seasonal.error), spread * (kind not in _SUDDEN))
        swings = (high - low > SWING * noise) & (move > margin)
        # Most of a crowd is not among the features asked, so those must have a proven cycle.
        return np.asarray(arrived & left & swings & (proven | (kind != "crowd")))

    def _is_near(self, evidence: Evidence, around: int) -> NDArray[np.bool_]:
        """Whether the observed value is a usual one, judged beside the size of the move."""
        (low, high), observed = self._range(around, around), evidence.observed
        margin = self._margin(evidence)
        return np.asarray((observed >= low - margin) & (observed <= high + margin))

    def _margin(self, evidence: Evidence) -> Floats:
        half_move = np.abs(evidence.observed / 2 - evidence.expected / 2)
        return np.maximum(2 * MOVE_SHARE * half_move, floats(self.seasonal.error))

    def _has_come_twice(self, evidence: Evidence) -> NDArray[np.bool_]:
        """Whether two earlier days went as far at about this time. One may have been a fault."""
        observed, margin = evidence.observed, self._margin(evidence)
        least, most = self._past(np.arange(1, WEEKS * WEEKDAYS + 1))
        rises = observed > evidence.expected
        as_far = np.where(rises, most >= observed - margin, least <= observed + margin)
        return np.asarray(as_far.sum(axis=0) >= 2)

    def _has_moved(self, evidence: Evidence) -> bool:
        """Two alarms that an hour's shift explains are one change of the schedule.

        The second must be the other end of the first, or yesterday must have brought what is
        missing at about this time. Otherwise it is the same incident again.
        """
        seasonal, check, lead = self.seasonal, self.check, int(np.argmax(evidence.weights))
        observed, expected = evidence.observed[lead], evidence.expected[lead]
        now, side = int(seasonal.time), 1 if observed > expected else -1
        least, most = (each[0, lead] for each in self._past(np.array([1])))
        midway = observed / 2 + expected / 2
        other_end = side != self.told_side and now - self.told < DAY
        came_near = least < midway if side > 0 else most > midway
        if not (0 <= now - self.told < RELEARNING and (other_end or came_near)):
            self.told, self.told_side = now, side
            return False
        seasonal.loose_until = now + RELEARNING
        # Departures from the old schedule mean nothing. What is truly missing is told in an hour.
        for vector in (
            check.side,
            check.carried,
            check.centre.offset,
            check.ratios,
            seasonal.spread,
        ):
            live(vector)[:] = 0
        return True

    def _past(self, days_ago: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """The least and the most around this time on those days, of shape (days, features)."""
        seasonal, days = self.seasonal, days_ago[:, None]
        slots = seasonal.time // SLOT - days * SLOTS + np.arange(-AROUND - 1, AROUND + 2)
        # Today's slots that are over have been filed, and have pushed their weekday's weeks back.
        weeks = (seasonal.time // SLOT - 1 - slots) // (WEEKDAYS * SLOTS)
        places = seasonal.place(slots) + weeks.clip(max=WEEKS - 1) * WEEKDAYS
        pairs = live(seasonal.past)[places].view("<u4")
        least, width = (pairs << 16).view("<f4"), (pairs >> 16 << 16).view("<f4")
        had, origin = (width > 0) & (weeks < WEEKS)[..., None], floats(seasonal.origin)
        most = (least + width).max(axis=1, initial=-np.inf, where=had)
        return origin + least.min(axis=1, initial=np.inf, where=had), origin + most

    def _range(self, behind: int, ahead: int) -> tuple[Floats, Floats]:
        """What the present tick and the slots around it allow. NaN where nothing is expected."""
        seasonal, now = self.seasonal, self.seasonal.time // SLOT
        known = np.where(floats(seasonal.spread) > 0, 0, np.nan)
        low, high = floats(seasonal.low) + known, floats(seasonal.high) + known
        for slot in filter(seasonal.has, range(now - behind, now + ahead + 1)):
            expects = seasonal.read(slot, "spread") > 0
            low = np.where(expects, np.minimum(low, seasonal.read(slot, "low")), low)
            high = np.where(expects, np.maximum(high, seasonal.read(slot, "high")), high)
        return floats(seasonal.origin) + low, floats(seasonal.origin) + high
