"""Chooses which incidents page. It is the same for `mousse notify` and for a backtest.

It goes by the incidents' own times, in milliseconds, so a restart makes the same choices again.
"""

from collections import Counter, deque
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple, Self

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.notify.budget import PageBudget
from bytewax_mousse.partition.incidents.severity import BANDS
from bytewax_mousse.settings.notify import NotifySettings

RANKS = {band: rank for rank, band in enumerate(BANDS)}

# More than so many pages within the gap are a storm. It takes in all that follows within the gap,
# but not for ever, because a fleet that is always busy must still page.
_PAGES_BEFORE_STORM, _STORM_GAP, _LONGEST_STORM = 3, 60_000, 300_000


def is_active(incident: Json) -> bool:
    """Whether it is open and not muted."""
    return incident["state"] == "open" and not incident["muted"]


class Revision(NamedTuple):
    """What the choice needs of an incident's record. `written` is a time by the wall clock."""

    incident: str
    time: int
    onset: int
    severity: float
    band: str
    is_active: bool
    written: int

    @classmethod
    def of(cls, record: Json, written: int = 0) -> Self:
        time = written if record["time"] is None else record["time"]
        onset = time if record["onset_time"] is None else record["onset_time"]
        facts = record["severity"], record["band"], is_active(record)
        return cls(record["id"], time, onset, *facts, written)


_Named = Iterable[tuple[Revision, str]]  # Each with the id of its group.


@dataclass(slots=True)
class _Paged:
    """What a group, or a storm of groups, has paged for."""

    storm: str = ""
    began: int = 0
    latest: int = 0
    rank: int = -1  # Of the highest band.
    firing: set[str] = field(default_factory=set)


@dataclass(slots=True)
class _Group:
    onset: int
    paged: _Paged = field(default_factory=_Paged)


class Chooser:
    """A *page* tells of a group or a storm for the first time, or in a higher band than before.

    Attributes:
        chosen: The incidents that have paged, or have joined a page, each with its storm if any.
        waiting: The active incidents that have not lasted long enough yet.
        pages: How many pages there have been in each band.
    """

    def __init__(self, settings: NotifySettings) -> None:
        self.chosen: dict[str, str] = {}
        self.waiting: dict[str, Revision] = {}
        self.pages: Counter[str] = Counter()
        self._wait = settings.milliseconds("wait")
        self._urgent = settings.urgent_severity or float("inf")
        self._budget = PageBudget(settings.pages_per_day) if settings.pages_per_day else None
        self._groups: dict[str, _Group] = {}
        self._paged_by: dict[str, _Paged] = {}  # Of the incidents that are firing.
        self._storm = _Paged()
        self._recent: deque[int] = deque(maxlen=_PAGES_BEFORE_STORM)
        self._time = 0

    @property
    def bar(self) -> float:
        """The severity that a new page needs, as of the last incident."""
        return min(self._budget.bar(self._time), self._urgent) if self._budget else 0.0

    def advance(
        self,
        revisions: Iterable[Revision],
        group_of: Callable[[str], str],
        reached: Callable[[Revision], float],
    ) -> bool:
        """Take new revisions, each incident's in their order. Returns whether there was any news.

        `reached` gives the time up to which nothing has followed an incident's last revision.
        """
        ripe = sorted(self._after_waiting(revisions, reached), key=attrgetter("time"))
        named = [(revision, group_of(revision.incident)) for revision in ripe]
        for place, (revision, name) in enumerate(named):
            if paged := self._paged_by.pop(revision.incident, None):
                paged.firing.discard(revision.incident)
            if revision.is_active:
                group = self._groups.setdefault(name, _Group(revision.onset))
                if paged and not group.paged.firing:  # It may be a new group, of its cause.
                    group.paged = paged
                    paged.firing.add(revision.incident)
                self._consider(revision, group, (named[at] for at in range(place, len(named))))
        return bool(ripe)

    def retain(self, incidents: Container[str], groups: Container[str]) -> None:
        """Forget all others."""
        self.chosen = {name: storm for name, storm in self.chosen.items() if name in incidents}
        self._groups = {name: group for name, group in self._groups.items() if name in groups}

    def _after_waiting(
        self, revisions: Iterable[Revision], reached: Callable[[Revision], float]
    ) -> list[Revision]:
        """Leave out those that come too early, and repeat the last of them when the wait ends."""
        ripe: list[Revision] = []
        latest: dict[str, int] = {}

        def end_wait(early: Revision) -> None:
            ripe.append(early._replace(time=early.onset + self._wait))

        for revision in revisions:
            name = revision.incident
            time = latest[name] = max(revision.time, latest.get(name, revision.time))
            if (early := self.waiting.pop(name, None)) and time > early.onset + self._wait:
                end_wait(early)
            is_early = 0 < self._wait > time - revision.onset and revision.severity < self._urgent
            if revision.is_active and is_early:
                self.waiting[name] = revision
            else:
                ripe.append(revision._replace(time=time))
        for early in list(self.waiting.values()):
            if reached(early) >= early.onset + self._wait:
                end_wait(self.waiting.pop(early.incident))
        return ripe

    def _consider(self, revision: Revision, group: _Group, ahead: _Named) -> None:
        """`ahead` are this revision and those that have come with it."""
        self._time = time = revision.time
        is_chosen = revision.incident in self.chosen
        if not group.paged.firing:
            if self._is_storm_on(time) and not is_chosen:
                group.paged, self._storm.latest = self._storm, time
            elif is_chosen or revision.severity >= self.bar:
                group.paged = self._new_page(revision, ahead)
            else:
                self._observe(revision, group.onset)
                return
        paged = group.paged
        self._observe(revision, paged.began if paged.storm else group.onset)
        self.chosen.setdefault(revision.incident, paged.storm)
        paged.firing.add(revision.incident)
        self._paged_by[revision.incident] = paged
        if (rank := RANKS.get(revision.band, 0)) > paged.rank:
            paged.rank = rank
            self.pages[revision.band] += 1
            if self._budget:
                self._budget.spend(time)

    def _observe(self, revision: Revision, began: int) -> None:
        if self._budget:
            self._budget.observe(began, revision.band, revision.severity)

    def _is_storm_on(self, time: int) -> bool:
        storm = self._storm
        is_near = abs(time - storm.latest) <= _STORM_GAP and time - storm.began <= _LONGEST_STORM
        return bool(storm.firing) and is_near

    def _new_page(self, revision: Revision, ahead: _Named) -> _Paged:
        if revision.incident in self.chosen:
            return _Paged()
        time, bar, coming = revision.time, self.bar, set()
        near = sum(abs(time - each) <= _STORM_GAP for each in self._recent)
        self._recent.append(time)
        for each, name in takewhile(lambda pair: pair[0].time <= time + _STORM_GAP, ahead):
            is_told = name in self._groups and self._groups[name].paged.firing
            if each.is_active and each.severity >= bar and not is_told:
                coming.add(name)
            if near + len(coming) > _PAGES_BEFORE_STORM:
                break
        else:
            return _Paged()
        self._storm = _Paged(revision.incident[:12], time, time)
        return self._storm
