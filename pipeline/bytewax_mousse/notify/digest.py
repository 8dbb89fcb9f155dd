"""Now and then, tells a destination of the incidents that did not page."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from bytewax_mousse.notify.alertmanager import post_alerts
from bytewax_mousse.notify.endpoint import DeliveryError, Endpoint
from bytewax_mousse.notify.messages import page_lines, webhook_body, webhook_record
from bytewax_mousse.notify.offsets import DeliveredOffsets
from bytewax_mousse.notify.page_store import ENDED_KEPT, Page, PageSet
from bytewax_mousse.partition.incidents.severity import BANDS
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.kafka import Connection

log = logging.getLogger(__name__)

_ALERT_LIFETIME = timedelta(minutes=15)  # An alert that ends within `group_wait` is never sent.
_MOST_HELD = ENDED_KEPT // 2  # So many are sent early, before any of them is forgotten.


class Contents(NamedTuple):
    until: datetime
    headline: str
    lines: list[str]
    pages: list[Page]


class Digest:
    """Sends what has been held back at each multiple of `digest_every`, or `at_once`.

    An incident is in a digest if it has had a record since the last one, or is still open.
    """

    is_busy = False

    def __init__(
        self,
        name: str,
        post: Callable[[Contents], None],
        offsets: DeliveredOffsets,
        settings: NotifySettings,
        at_once: bool,
    ) -> None:
        self.name = f"the digest for {name}"
        self._post, self._offsets, self._settings = post, offsets, settings
        self._every = settings.milliseconds("digest_every") / 1000
        self._due = time.time() if at_once else self._next()
        self._reported, _ = offsets.read()
        self._state = f"one every {settings.digest_every}, if anything is held back"

    @property
    def repeat_seconds(self) -> float:
        return self._due - time.time()

    def deliver(self, page_set: PageSet) -> str:
        held = [page for page in page_set.pages.values() if page.trail.bands and not page.is_chosen]
        news = [page for page in held if self._is_news(page)]
        if time.time() < self._due and len(news) < _MOST_HELD:
            return self._state
        if news:
            pages = news + [page for page in held if page.is_active and not self._is_news(page)]
            pages.sort(key=lambda page: -page.incident["severity"])
            self._send(pages, page_set.bar)
        self._offsets.write(page_set.offsets)
        self._reported, self._due = page_set.offsets, self._next()
        return self._state

    def _is_news(self, page: Page) -> bool:
        return page.trail.last_offset >= self._reported.get(page.trail.partition, 0)

    def _next(self) -> float:
        return (time.time() // self._every + 1) * self._every

    def _send(self, pages: list[Page], bar: float) -> None:
        """If it is refused, it is sent without its records, and then as the headline alone."""
        until = datetime.fromtimestamp(min(self._due, time.time()), UTC)
        lines = page_lines(pages, self._settings.dashboard_url)
        whole = Contents(until, _headline(pages, bar), lines, pages)
        for contents in (whole, whole._replace(pages=[])):
            try:
                self._post(contents)
                return
            except DeliveryError as error:
                if error.is_outage:
                    raise
                log.warning("%s is shortened, because %s", self.name, error)
        self._post(whole._replace(lines=[], pages=[]))
        log.warning("%s left out: %s", self.name, " ".join(lines))


def digests(settings: Settings, connection: Connection, at_once: bool) -> list[Digest]:
    """One for the digest's own webhook, or else one for each destination of the pages."""
    to, found = settings.notify, []

    def add(name: str, url: str, post: Callable[[Contents], None]) -> None:
        offsets = DeliveredOffsets(connection, settings.name, url, ".digest")
        found.append(Digest(name, post, offsets, to, at_once))

    if url := to.digest_webhook or to.webhook:
        hook = Endpoint(url, "" if to.digest_webhook else to.webhook_token, to)
        add(f"the webhook at {hook.host}", url, _to_webhook(hook, to.webhook_records))
    for url in () if to.digest_webhook else to.alertmanager:
        node = Endpoint(url, to.alertmanager_token, to)
        add(f"Alertmanager at {node.host}", url, _to_alertmanager(node, settings.name))
    return found


def _to_webhook(endpoint: Endpoint, most: int | None) -> Callable[[Contents], None]:
    def post(digest: Contents) -> None:
        held = [webhook_record(page, False) for page in digest.pages[:most]]
        lines = [f"[DIGEST] {digest.headline}", *digest.lines]
        endpoint.call("POST", body=webhook_body(lines, held=held))

    return post


def _to_alertmanager(endpoint: Endpoint, service: str) -> Callable[[Contents], None]:
    def post(digest: Contents) -> None:
        post_alerts(endpoint, [])  # This reads its clock.
        labels = {"alertname": "MousseDigest", "mousse": service, "severity": "info"}
        alert = {
            "labels": labels | {"until": f"{digest.until:%Y-%m-%dT%H:%M:%SZ}"},
            "annotations": {"summary": digest.headline, "description": "\n".join(digest.lines)},
            "startsAt": endpoint.now(),
            "endsAt": endpoint.now() + _ALERT_LIFETIME,
        }
        post_alerts(endpoint, [alert])

    return post


def _headline(pages: list[Page], bar: float) -> str:
    bands = Counter(page.incident["band"] for page in pages)
    counts = ", ".join(f"{bands[band]:,} {band}" for band in reversed(BANDS) if bands[band])
    still = sum(page.is_active for page in pages)
    text = f"{len(pages):,} incident{'s' * (len(pages) > 1)} did not page ({counts})"
    text += f", of which {still:,} {'is' if still == 1 else 'are'} still open." if still else "."
    return text + (f" A page now needs a severity of {bar:.4g}." if bar else "")
