"""What should be paging now, worked out from the whole incidents topic. It needs no state."""

import logging
import threading
import time
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import ForeignMessageError, Json, decode
from bytewax_mousse.notify.chooser import Chooser, Revision, is_active
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.batches import NO_TIME, Messages

log = logging.getLogger(__name__)

ENDED_KEPT = 20_000
SHORT_ID = 12  # So many characters of an id are enough to tell it from all others.


class Trail(NamedTuple):
    """What an incident's records have left in the topic.

    An alert's labels must never change, so `cause` and `tags` are those of the first record.
    """

    partition: int = 0
    first_offset: int = 0
    last_offset: int = 0
    bands: tuple[str, ...] = ()  # In which it has been active.
    cause: str = ""
    tags: tuple[tuple[str, str], ...] = ()


class Page(NamedTuple):
    """An incident's latest record, its group's id and title, and what was chosen for it."""

    incident: Json
    group: str
    title: str
    trail: Trail = Trail()
    is_chosen: bool = True
    is_waiting: bool = False
    storm: str = ""

    @property
    def subject(self) -> str:
        """The id that it shares with the incidents that make one page with it."""
        return self.storm or self.group

    @property
    def is_active(self) -> bool:
        return is_active(self.incident)

    @property
    def is_firing(self) -> bool:
        return self.is_active and self.is_chosen

    @property
    def status(self) -> str:
        """Of an open incident."""
        if not self.is_active:
            return "muted"
        return "paged" if self.is_chosen else "waiting" if self.is_waiting else "held"

    def link(self, dashboard_url: str) -> str:
        """The entity's place in the dashboard, or nothing if that has no address."""
        url = urlsplit(dashboard_url)
        place = urlencode({"topic": self.incident["topic"], "entity": self.incident["entity"]})
        # Alertmanager refuses a URL in which the fragment follows the host directly.
        return dashboard_url and url._replace(path=url.path or "/", fragment=place).geturl()


class PageSet(NamedTuple):
    """Pages by incident id, as of `offsets`: the next to read in each partition."""

    pages: dict[str, Page]
    offsets: dict[int, int]
    bar: float = 0.0


class PageStore:
    """The latest page of every incident. One thread adds messages while others read.

    `earlier` collects the last record of each incident that was open at `delivered_offsets`, which
    are as far as the webhook had been notified before this start.
    """

    def __init__(self, settings: NotifySettings, delivered_offsets: Mapping[int, int]) -> None:
        self.earlier: dict[str, Json] = {}
        self.version = 0
        self._delivered_offsets = delivered_offsets
        self._incident_index = IncidentIndex(ENDED_KEPT)
        self._chooser = Chooser(settings)
        self._revisions: list[Revision] = []
        self._trails: dict[str, Trail] = {}
        self._offsets: dict[int, int] = {}
        self._page_set: tuple[int, PageSet] | None = None
        self._lock = threading.RLock()

    def add(self, batch: Messages) -> None:
        now = _now()
        stamps = (now if at == NO_TIME else at // 10**6 for at in batch.timestamps.tolist())
        messages = zip(batch.offsets.tolist(), stamps, batch.values, strict=True)
        with self._lock:
            for offset, stamp, value in messages:
                try:
                    records = decode(value)
                    if records.kind != "incident":
                        raise ForeignMessageError(f"it is a {records.kind}")
                except ForeignMessageError as error:
                    log.warning("skipped %s:%d@%d: %s", batch.topic, batch.partition, offset, error)
                    continue
                for record in self._incident_index.add(records.rows):
                    self._revisions.append(Revision.of(record, min(stamp, now)))
                    self._note(record, batch.partition, offset)
            self._offsets[batch.partition] = int(batch.offsets[-1]) + 1
            for name in self._trails.keys() - self._incident_index.incidents.keys():
                del self._trails[name]
            self.version += 1

    def choose(self) -> None:
        """Decide on what has been added, and on the incidents whose wait has ended.

        Between an incident's records, its time is taken to pass as the wall clock's does.
        """
        index, now = self._incident_index, _now()

        def group_of(name: str) -> str:
            return index.group_of(index.incidents[name]).id if name in index.incidents else name

        with self._lock:
            revisions, self._revisions = self._revisions, []
            if self._chooser.advance(revisions, group_of, lambda it: it.time + now - it.written):
                self.version += 1

    def page_set(self) -> PageSet:
        with self._lock:
            self.choose()
            if self._page_set is None or self._page_set[0] != self.version:
                self._page_set = self.version, self._gather()
            return self._page_set[1]

    def _note(self, record: Json, partition: int, offset: int) -> None:
        name = record["id"]
        if (trail := self._trails.get(name)) is None:
            labels = record.get("cause") or "", tuple(record.get("tags") or ())
            trail = Trail(partition, offset, offset, (), *labels)
        if is_active(record) and record["band"] not in trail.bands:
            trail = trail._replace(bands=(*trail.bands, record["band"]))
        self._trails[name] = trail._replace(partition=partition, last_offset=offset)
        if offset < self._delivered_offsets.get(partition, 0):
            self.earlier[name] = record
            if record["state"] != "open":
                del self.earlier[name]

    def _gather(self) -> PageSet:
        chooser, groups, pages = self._chooser, self._incident_index.groups(), {}
        for group in groups:
            title = group.title()
            for name, incident in group.members.items():
                choice = name in chooser.chosen, name in chooser.waiting
                storm = chooser.chosen.get(name, "")
                pages[name] = Page(incident, group.id, title, self._trails[name], *choice, storm)
        chooser.retain(pages, {group.id for group in groups})
        return PageSet(pages, dict(self._offsets), chooser.bar)


def _now() -> int:
    return time.time_ns() // 10**6
