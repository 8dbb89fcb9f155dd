"""How many pages the notifier would have sent for a backtest's incidents."""

import math
from collections import defaultdict
from functools import cached_property

import pyarrow.compute as pc

from bytewax_mousse.backtest.summary import counted
from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.notify.budget import DAY
from bytewax_mousse.notify.chooser import Chooser, Revision
from bytewax_mousse.notify.page_store import ENDED_KEPT
from bytewax_mousse.partition.detect.calendar import YEAR_1973
from bytewax_mousse.partition.incidents.severity import BANDS
from bytewax_mousse.settings import Settings
from mousse_connectors.schemas import Outputs


class PageCount:
    def __init__(self, settings: Settings) -> None:
        self.changes = 0
        self._settings = settings.notify
        self._live_from = settings.incidents.live_from()
        self._incident_index = IncidentIndex(ENDED_KEPT)
        self._revisions: list[tuple[Revision, str]] = []  # With the group at that time.
        self._first, self._last = math.inf, -math.inf  # In nanoseconds.

    @property
    def incidents(self) -> int:
        return self._incident_index.total

    def add(self, outputs: Outputs) -> None:
        self.changes += len(outputs.changes)
        first, last = pc.min_max(outputs.residuals["time"].cast("int64")).as_py().values()
        if first is not None:
            self._first, self._last = min(self._first, first), max(self._last, last)
        index = self._incident_index
        for record in index.add(outputs.incidents) if len(outputs.incidents) else ():
            is_kept = record["id"] in index.incidents
            group = index.group_of(record).id if is_kept else record["id"]
            self._revisions.append((Revision.of(record), group))

    def per_day(self) -> float | None:
        """None if the rows have no dates. Ask once all has been added."""
        return self._chooser.pages.total() / self._days if self._days else None

    def sentences(self) -> str:
        """Nothing if there is no incident, or if nobody has asked about a file without dates."""
        active = {each.incident for each, _ in self._revisions if each.is_active}
        if (per_day := self.per_day()) is None:
            return "Pages cannot be counted, as the rows have no dates." * self._settings.chooses
        if not active:
            return ""
        chooser = self._chooser
        total, pages = chooser.pages.total(), chooser.pages
        bands = ", ".join(f"{pages[band]:,} {band}" for band in reversed(BANDS) if pages[band])
        text = f"The notifier would have sent {counted(total, 'page')}{f' ({bands})' * bool(total)}"
        text += f" in {_span(self._days)}, or {per_day:,.{1 + (per_day < 1)}f} a day."
        if not self._settings.chooses:
            return f"{text} To send fewer, try --pages-per-day or --wait."
        held = len(active - chooser.chosen.keys())
        text += f" It would have left {held:,} of {counted(len(active), 'incident')} to the digest."
        return text + f" Its bar ended at severity {chooser.bar:.3g}." * bool(chooser.bar)

    @property
    def _days(self) -> float:
        days = (self._last - max(self._first, self._live_from)) / 10**6 / DAY
        return days if self._first >= YEAR_1973 and days > 0 else 0

    @cached_property
    def _chooser(self) -> Chooser:
        """It is given the revisions as a running notifier would be: each at its own time."""
        chooser, latest, by_time = Chooser(self._settings), dict[str, int](), defaultdict(list)
        for each, group in self._revisions:
            latest[each.incident] = max(each.time, latest.get(each.incident, each.time))
            by_time[latest[each.incident]].append((each, group))

        groups: dict[str, str] = {}

        def advance(revisions: list[tuple[Revision, str]], time: float) -> None:
            groups.update((each.incident, group) for each, group in revisions)
            chooser.advance((each for each, _ in revisions), groups.__getitem__, lambda _: time)

        for time in sorted(by_time):
            advance(by_time[time], time)
        advance([], self._last / 10**6)
        return chooser


def _span(days: float) -> str:
    units = ((days, "day"), (24 * days, "hour"), (1440 * days, "minute"))
    count, unit = next((pair for pair in units if pair[0] >= 2), (86_400 * days, "second"))
    return counted(round(count, 1), unit)
