"""Tells a webhook of incidents as they open, worsen and end."""

import math
import time
from dataclasses import dataclass, field
from functools import partial

from bytewax_mousse.display.sentences import sentence
from bytewax_mousse.notify.chooser import RANKS
from bytewax_mousse.notify.endpoint import DeliveryError, Endpoint
from bytewax_mousse.notify.messages import page_lines, webhook_body, webhook_record
from bytewax_mousse.notify.offsets import LONGEST_METADATA, DeliveredOffsets
from bytewax_mousse.notify.outbox import Outbox, Request
from bytewax_mousse.notify.page_store import ENDED_KEPT, SHORT_ID, Page, PageSet, PageStore
from bytewax_mousse.settings.notify import NotifySettings

_RENEW_SECONDS = 3600.0  # This keeps the group's offsets from expiring.
_PAGED = "+"  # In the metadata, it comes before the id of an incident that has paged.


@dataclass(slots=True)
class _Gatherer:
    """Holds notices until none has come for `quiet` seconds, so that they make one message.

    It holds them for at most `longest` seconds, and lets no two messages come within `apart`.
    """

    quiet: float
    longest: float
    apart: float = 0.0
    names: set[str] = field(default_factory=set)
    first: float = 0.0
    last: float = 0.0
    released: float = -math.inf

    def take(self, names: set[str], now: float) -> set[str]:
        """Given all that is waiting, return what is to be sent now."""
        self.first = self.first if self.names else now
        self.last = now if names - self.names else self.last
        due = max(
            min(self.last + self.quiet, self.first + self.longest), self.released + self.apart
        )
        self.names = set() if now >= due else names
        self.released = now if names and now >= due else self.released
        return names - self.names


class Webhook:
    """Notifies a webhook of each chosen incident at least once.

    The metadata of its offsets lists the incidents whose notice is still owed. If the notifier
    chooses, it also lists the open ones that have paged, since the offsets cannot tell.
    """

    def __init__(
        self, settings: NotifySettings, delivered_offsets: DeliveredOffsets, gathers: bool = False
    ) -> None:
        self._endpoint = Endpoint(settings.webhook, settings.webhook_token, settings)
        self.name = f"the webhook at {self._endpoint.host}"
        self._settings, self._delivered_offsets = settings, delivered_offsets
        self._notified: dict[str, Page] = {}
        self._undelivered: dict[str, Page] = {}
        self._released: set[str] = set()
        self._gathers = gathers
        self._news, self._follow_ups = _Gatherer(5, 20), _Gatherer(10, 60, apart=300)
        self._saved: tuple[dict[int, int], str, float] = {}, "", 0
        self._outbox = Outbox(self.name, ENDED_KEPT, self._request, self._describe)

    @property
    def is_busy(self) -> bool:
        return self._outbox.is_busy

    @property
    def repeat_seconds(self) -> float:
        return 0 if self._undelivered else _RENEW_SECONDS

    def resume(self, page_store: PageStore, offsets: dict[int, int], words: set[str]) -> None:
        """Carry on from what `DeliveredOffsets.read` gave."""
        held = page_store.page_set().pages
        for name, incident in page_store.earlier.items():
            page = held.get(name, Page(incident, "", ""))._replace(incident=incident)
            was_chosen = _PAGED not in words or _PAGED + name[:SHORT_ID] in words
            if was_chosen and page.is_active and self._is_severe(page):
                self._notified[name] = page
        for name, page in held.items():
            is_new = offsets and page.trail.first_offset >= offsets.get(page.trail.partition, 0)
            if name in words or (is_new and page.is_chosen and self._is_severe(page)):
                self._undelivered[name] = page

    def deliver(self, page_set: PageSet) -> str:
        self._outbox.collect()
        updates = [page for page in page_set.pages.values() if self._needs_notice(page)]
        known = self._notified | self._undelivered
        for name in known.keys() - page_set.pages.keys():  # Ended too long ago to be held.
            updates.append(known[name]._replace(incident=known[name].incident | {"state": "ended"}))
        updates.sort(key=_urgency)
        self._undelivered = {page.incident["id"]: page for page in updates}
        self._release(page_set)
        try:
            self._outbox.send([name for name in self._undelivered if name in self._released])
        except DeliveryError as error:
            if not error.is_outage:
                self._save(page_set)
            raise
        self._save(page_set)
        return f"{len(self._notified):,} firing"

    def _release(self, page_set: PageSet) -> None:
        """A follow-up is about a group or a storm that is known to fire in that band already."""
        self._released &= self._undelivered.keys()
        waiting = self._undelivered.keys() - self._released
        if not self._gathers:
            self._released |= waiting
            return
        told: dict[str, int] = {}
        for name, page in self._notified.items():
            if name in page_set.pages and page_set.pages[name].is_active:
                told[page.subject] = max(told.get(page.subject, 0), _rank(page))
        pages = [self._undelivered[name] for name in waiting]
        urgent = {
            page.subject
            for page in pages
            if told.get(page.subject, -1) < (_rank(page) if page.is_active else 0)
        }
        news = {page.incident["id"] for page in pages if page.subject in urgent}
        now = time.monotonic()
        self._released |= self._news.take(news, now) | self._follow_ups.take(waiting - news, now)

    def _save(self, page_set: PageSet) -> None:
        metadata = " ".join(self._undelivered)
        if self._settings.chooses:  # Those that do not fit are told again after a restart.
            metadata += f" {_PAGED}"
            room = max(LONGEST_METADATA - len(metadata.encode()), 0)
            paged = "".join(f" {_PAGED}{name[:SHORT_ID]}" for name in self._notified)
            metadata += paged if len(paged) <= room else paged[:room].rpartition(" ")[0]
        saved = page_set.offsets, metadata, time.monotonic() // _RENEW_SECONDS
        if saved != self._saved:
            self._delivered_offsets.write(page_set.offsets, metadata)
            self._saved = saved

    def _request(self, names: list[str], is_short: bool) -> Request:
        """The short form has no links, and cuts the entities' names."""
        pages = sorted((self._undelivered[name] for name in names), key=_urgency)
        lines = page_lines(pages, "" if is_short else self._settings.dashboard_url)
        listed = pages[: self._settings.webhook_records]
        body = webhook_body(lines, incidents=[webhook_record(page, is_short) for page in listed])
        return Request(partial(self._endpoint.call, "POST", body=body), partial(self._taken, pages))

    def _taken(self, pages: list[Page]) -> None:
        for page in pages:
            name = page.incident["id"]
            self._undelivered.pop(name, None)
            self._released.discard(name)
            self._notified[name] = page
            if not page.is_active:
                del self._notified[name]

    def _describe(self, name: str) -> str:
        return sentence(self._undelivered[name].incident)

    def _is_severe(self, page: Page) -> bool:
        return _rank(page) >= RANKS[self._settings.webhook_band]

    def _needs_notice(self, page: Page) -> bool:
        if page.incident["id"] in self._undelivered:
            return True
        if (notified := self._notified.get(page.incident["id"])) is None:
            return page.is_firing and self._is_severe(page)
        return not page.is_active or page.incident["band"] != notified.incident["band"]


def _rank(page: Page) -> int:
    return RANKS.get(page.incident["band"], 0)


def _urgency(page: Page) -> tuple[bool, str, float]:
    return not page.is_active, page.group, -page.incident["severity"]
