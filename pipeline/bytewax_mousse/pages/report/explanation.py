"""What the detector made of one entity at one time, in sentences for `mousse explain`."""

from collections.abc import Iterator
from datetime import datetime
from difflib import get_close_matches
from zoneinfo import ZoneInfo

import numpy as np

from bytewax_mousse.display.durations import duration
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import LONGEST_NAME, amount, what_happened
from bytewax_mousse.errors import UsageError
from bytewax_mousse.pages import changes
from bytewax_mousse.pages.report.moves import find_moves
from bytewax_mousse.pages.report.reasons import Reasons, in_words
from bytewax_mousse.pages.report.recording import Recording
from bytewax_mousse.settings import Settings
from mousse_connectors.printable import safe

NEAR_ROWS = 10  # To each side, since nobody knows a time to the row.

_MOST_MOVES = 5
_MOVES_LOOKED_AT = 100_000
_YEAR_1973 = 1e11  # An earlier time, in milliseconds, is no date.
_NAMES_SHOWN = 5


class Explanation:
    def __init__(self, recording: Recording, name: str | None, settings: Settings) -> None:
        """Without a `name` the recording must hold just one entity."""
        entities = {each.name: each for each in recording.ranking.leaders(len(recording.ranking))}
        if name is None and len(entities) > 1:
            raise UsageError(f"give --entity: there are {_some(list(entities))}")
        self._entity = entities[_known("entity", name or next(iter(entities)), list(entities))]
        (self._history,) = recording.histories([self._entity]).values()
        self._incidents = [it for it in recording.incidents() if it["entity"] == self._entity.name]
        self._reasons = Reasons(
            self._history, self._entity.changes, self._incidents, settings.input.events
        )
        self._zone = ZoneInfo(settings.calendar.time_zone or settings.input.time_zone or "UTC")

    def at_row(self, row: int, metric: str | None = None) -> Iterator[str]:
        if row >= self._history.rows:
            raise UsageError(f"there is no row {row:,}: the last is {self._when(row)}")
        metric = metric and _known("metric", metric, self._history.names)
        rows = self._history.within(row - NEAR_ROWS, row + NEAR_ROWS + 1)
        yield f"{safe(self._entity.name, LONGEST_NAME)} at {self._when(row)}"
        if metric:
            value = self._history.values([metric], range(row, row + 1)).item()
            words = "had no value" if np.isnan(value) else f"was {amount(value)}"
            yield f"{safe(metric, LONGEST_NAME)} {words}."
        near = [it for it in self._entity.changes if it["row"] in rows or it["onset_row"] in rows]
        found = [*map(self._alarm, near), *self._moves(rows, metric)]
        yield from found or [f"No alarm within {NEAR_ROWS} rows. {self._reasons.of_rows(rows)}"]
        for incident in self._incidents:
            if incident["onset_row"] <= row < (incident["end_row"] or self._history.rows):
                yield self._was_open(incident)

    def at_time(self, time: float, metric: str | None = None) -> Iterator[str]:
        """`time` is in milliseconds."""
        blocks = self._history.blocks(1)
        times = np.concatenate([self._history.points(block)["time"] for block in blocks])
        if not (times > _YEAR_1973).any():
            raise UsageError("the rows have no dates, so give --at a row number, from 0")
        row = int(np.nanargmin(np.abs(times - time)))
        steps = np.diff(times)
        step = np.median(steps[steps > 0]) if (steps > 0).any() else 0
        if (away := abs(times[row] - time)) <= NEAR_ROWS * step:
            yield from self.at_row(row, metric)
            return
        yield f"{safe(self._entity.name, LONGEST_NAME)} at {self._instant(time)}"
        side = "earlier" if times[row] < time else "later"
        yield f"No data: its nearest row is {duration(away)} {side}, at {self._when(row)}."
        found = [
            self._was_open(each)
            for each in self._incidents
            if (each["onset_time"] or 0) <= time < (each["end_time"] or np.inf)
        ]
        yield from found or ["No incident was open. To have one for a silence, set input.silence."]

    def _was_open(self, incident: Json) -> str:
        sort = "A muted incident" if incident["muted"] else "An incident"
        since = self._when(incident["onset_row"], incident["onset_time"])
        return f"{sort} was open, since {since}: {what_happened(incident)}"

    def _moves(self, rows: range, metric: str | None) -> Iterator[str]:
        moves = [
            move
            for move in find_moves(self._history, _MOVES_LOOKED_AT)
            if move.row in rows
            and metric in (None, move.feature)
            and not self._reasons.has_alarm(move)
        ]
        for move in sorted(moves, key=lambda move: -move.size)[:_MOST_MOVES]:
            reason = self._reasons.of_move(move)
            yield f"At {self._when(move.row)}, {in_words(move)}.\n  No alarm. {reason}"
        if len(moves) > _MOST_MOVES:
            yield f"{len(moves) - _MOST_MOVES:,} more moves had no alarm. Choose one with --metric."

    def _alarm(self, change: Json) -> str:
        when = self._when(change["row"], change["time"])
        if changes.described(change, self._incidents)["is_return"]:
            name = safe(change["features"][0]["name"], LONGEST_NAME)
            return f"At {when}, {name} was back to normal."
        return f"Alarm ({change['kind']}) at {when}: {changes.in_words(change)}"

    def _when(self, row: int, time: float | None = None) -> str:
        """A record's own `time` may be that of an empty bucket, which has no row."""
        row = min(max(row, 0), self._history.rows - 1)
        time = time or float(self._history.points(range(row, row + 1))["time"][0])
        return f"{self._instant(time)} (row {row:,})" if time > _YEAR_1973 else f"row {row:,}"

    def _instant(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time // 1000, self._zone):%Y-%m-%d %H:%M:%S %Z}"


def _known(what: str, name: str, names: list[str]) -> str:
    if name in names:
        return name
    close = get_close_matches(name, names, n=1)
    hint = f"did you mean {safe(close[0])}?" if close else f"there are {_some(names)}"
    raise UsageError(f"there is no {what} {name!r}; {hint}")


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)
    return ", ".join(safe(name, LONGEST_NAME) for name in sorted(names)[:_NAMES_SHOWN]) + more
