"""What should be paging now, worked out from the whole incidents topic. It needs no state."""

import logging
import threading
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import ForeignMessageError, Json, decode
from mousse_connectors.batches import Messages

log = logging.getLogger(__name__)

_ENDED_KEPT = 20_000


class Page(NamedTuple):
    """An incident's latest record, its group's id and title, and the bands it has fired in."""

    incident: Json
    group: str
    title: str
    bands: tuple[str, ...] = ()

    @property
    def is_firing(self) -> bool:
        return self.incident["state"] == "open" and not self.incident["muted"]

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


class PageStore:
    """The latest page of every incident. One thread adds messages while others read.

    `earlier` collects the last record of each incident that was open at `delivered_offsets`, which
    are as far as the webhook had been notified before this start.
    """

    def __init__(self, delivered_offsets: dict[int, int]) -> None:
        self.earlier: dict[str, Json] = {}
        self.version = 0
        self._delivered_offsets = delivered_offsets
        self._incident_index = IncidentIndex(_ENDED_KEPT)
        self._bands: dict[str, tuple[str, ...]] = {}
        self._offsets: dict[int, int] = {}
        self._lock = threading.Lock()

    def add(self, batch: Messages) -> None:
        with self._lock:
            for offset, value in zip(batch.offsets.tolist(), batch.values, strict=True):
                try:
                    records = decode(value)
                    if records.kind != "incident":
                        raise ForeignMessageError(f"it is a {records.kind}")
                except ForeignMessageError as error:
                    log.warning("skipped %s:%d@%d: %s", batch.topic, batch.partition, offset, error)
                    continue
                for record in self._incident_index.add(records.rows):
                    bands = self._bands.get(record["id"], ())
                    if Page(record, "", "").is_firing and record["band"] not in bands:
                        self._bands[record["id"]] = (*bands, record["band"])
                    if offset < self._delivered_offsets.get(batch.partition, 0):
                        self.earlier[record["id"]] = record
                        if record["state"] != "open":
                            del self.earlier[record["id"]]
            self._offsets[batch.partition] = int(batch.offsets[-1]) + 1
            for name in self._bands.keys() - self._incident_index.incidents.keys():
                del self._bands[name]
            self.version += 1

    def page_set(self) -> PageSet:
        with self._lock:
            pages: dict[str, Page] = {}
            for group in self._incident_index.groups():
                title = group.title()
                for name, incident in group.members.items():
                    pages[name] = Page(incident, group.id, title, self._bands.get(name, ()))
            return PageSet(pages, dict(self._offsets))
