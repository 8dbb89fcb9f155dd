"""Why there was no alarm: for a stretch of rows, or for one feature's move."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import LONGEST_NAME, amounts
from bytewax_mousse.pages.points import Points, closeness
from bytewax_mousse.pages.report.history import History
from bytewax_mousse.pages.report.moves import Move
from mousse_connectors.printable import safe
from mousse_core.baseline.row import CHECKED_AGE
from mousse_core.evaluate.scoring import EARLY, LEAST_DEADLINE
from mousse_core.results import ALARM, BY_CALENDAR, BY_COOLDOWN, BY_RULE, SPARSE, WARMING

REASONS = {
    "warming": "Warming up: the entity had too few rows to be judged.",
    "young": "Warming up: this metric had too few values to be judged.",
    "sparse": "Too few values: these rows could not be judged.",
    "rule": "A rule: the detector saw a change, and one of your rules ruled it out.",
    "calendar": "Usual at that hour: the calendar expected it.",
    "counts": "Too few events: so few are not enough evidence by themselves.",
    "cooldown": "Cooldown: it came soon after another change, when only a far larger one counts.",
    "incident": "Already known: an incident of this metric was open.",
    "others": "An alarm was raised then, and it named other metrics.",
    "routine": "Routine: this metric had made {like} such moves before, so the score reached only "
    "{share} of the threshold.",
    "threshold": "Under the threshold: the score reached {share} of it.",
}
_CODES = ("", "warming", "sparse", "rule", "calendar", "counts", "cooldown")  # Of a single row.
_VERDICT_ROWS = 8  # The detector has made up its mind on a sudden move within so many rows.
_ROUTINE_MOVES = 3
_COUNT, _FEW_EVENTS = "count", 5  # The feature that counts a row's events.
_AGE_ROWS = 2_000  # How far back a feature's first values are looked for.


class Reasons:
    """`changes` and `incidents` are the entity's own, with their rows.

    With `events`, each row sums up some number of events.
    """

    def __init__(
        self, history: History, changes: Sequence[Json], incidents: Sequence[Json], events: bool
    ) -> None:
        self._history, self._events = history, events
        self._alarms: dict[str, list[int]] = {}
        self._open: dict[str, list[range]] = {}
        for change in changes:
            for feature in change["features"]:
                self._alarms.setdefault(feature["name"], []).append(change["row"])
        for incident in incidents:
            end = history.rows if incident["end_row"] is None else incident["end_row"]
            for feature in incident["features"]:
                self._open.setdefault(feature["name"], []).append(range(incident["onset_row"], end))

    def has_alarm(self, move: Move) -> bool:
        rows = self._alarms.get(move.feature, ())
        return any(-EARLY <= row - move.row < LEAST_DEADLINE for row in rows)

    def has_few_events(self, move: Move) -> bool:
        """Whether a move rests on so few events that it means next to nothing."""
        if not self._events or move.feature == _COUNT:
            return False
        return bool(self._history.values([_COUNT], range(move.row, move.row + 1)) < _FEW_EVENTS)

    def of_move(self, move: Move) -> str:
        rows = self._history.within(move.row, move.row + _VERDICT_ROWS)
        points = self._history.points(rows)
        codes = _row_codes(points)
        if codes[0] in ("warming", "sparse"):
            return REASONS[codes[0]]
        tests = {
            "young": self._is_young(move),
            "rule": "rule" in codes,
            "calendar": "calendar" in codes or self._is_expected(move),
            "counts": "counts" in codes or self.has_few_events(move),
            "others": ALARM in points["status"][:EARLY],
            "incident": any(move.row in each for each in self._open.get(move.feature, ())),
            "cooldown": codes[0] == "cooldown",
        }
        if code := next((code for code, holds in tests.items() if holds), None):
            return REASONS[code]
        code = "routine" if move.like >= _ROUTINE_MOVES else "threshold"
        return REASONS[code].format(like=f"{move.like:,}", share=_share(points))

    def of_rows(self, rows: range) -> str:
        """For rows with no alarm."""
        points = self._history.points(rows)
        codes = _row_codes(points)
        for code in ("rule", "calendar", "counts"):
            if code in codes:
                return REASONS[code]
        for code in ("warming", "sparse", "cooldown"):
            if 2 * codes.count(code) > len(codes):
                return REASONS[code]
        return REASONS["threshold"].format(share=_share(points))

    def spans(self, most: int) -> list[tuple[int, int, str]]:
        """The first `most` runs of rows that have a reason of their own: start, stop and code."""
        found: list[tuple[int, int, str]] = []
        for block in self._history.blocks(1):
            codes = _code_numbers(self._history.points(block))
            starts = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]]).tolist()
            for start, stop in zip(starts, [*starts[1:], len(block)], strict=True):
                if codes[start] and len(found) < most:
                    found.append((block.start + start, block.start + stop, _CODES[codes[start]]))
        return found

    def _is_young(self, move: Move) -> bool:
        rows = self._history.within(move.row - _AGE_ROWS, move.row)
        return bool(np.isfinite(self._history.values([move.feature], rows)).sum() < CHECKED_AGE)

    def _is_expected(self, move: Move) -> bool:
        """Whether it lies in a range that was expected just then, and not before it moved."""
        rows = self._history.within(move.row - _VERDICT_ROWS, move.row + EARLY + 1)
        low, high = self._history.expected_range([move.feature], rows)
        inside = (low <= move.observed) & (move.observed <= high)
        return bool(inside[-EARLY - 1 :].any() and not inside[0].all())


def in_words(move: Move) -> str:
    observed, before = amounts(move.observed, move.before)
    way = "rose" if move.observed > move.before else "fell"
    return f"{safe(move.feature, LONGEST_NAME)} {way} to {observed} from {before}"


def _code_numbers(points: Points) -> NDArray[np.int64]:
    status, withheld = points["status"], points["withheld"]
    tests = [status == WARMING, status == SPARSE]
    tests += [withheld == BY_RULE, withheld == BY_CALENDAR]
    # The tests of counts leave an alarm that they drop just at its threshold.
    tests += [(status != ALARM) & (closeness(points) == 1), withheld == BY_COOLDOWN]
    return np.select(tests, range(1, len(_CODES)))


def _row_codes(points: Points) -> list[str]:
    return [_CODES[index] for index in _code_numbers(points).tolist()]


def _share(points: Points) -> str:
    return f"{int(100 * min(closeness(points).max(initial=0), 0.99))}%"
