"""Tells a webhook of incidents as they open, worsen and end, in a body that Slack accepts."""

import hashlib
import html
import logging
from collections import defaultdict
from collections.abc import Collection

from confluent_kafka import KafkaException, TopicPartition

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import LONGEST_NAME, sentence
from bytewax_mousse.notify.endpoint import DeliveryError, Endpoint
from bytewax_mousse.notify.outbox import Outbox
from bytewax_mousse.notify.page_store import Page, PageSet, PageStore
from bytewax_mousse.partition.incidents.severity import BANDS
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.kafka import Connection
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.retries import REQUEST_SECONDS
from mousse_connectors.printable import safe

log = logging.getLogger(__name__)

_PER_MESSAGE = 250
_LONGEST_METADATA = 4096  # The default of the brokers' `offset.metadata.max.bytes`.
_GROUPS_SHOWN, _MEMBERS_SHOWN = 10, 3
_FIELDS = ("id", "topic", "entity", "state", "severity", "band", "muted")


class WebhookOffsets:
    """How far a webhook has been notified, kept as the offsets of its own consumer group.

    The offsets' metadata lists the exceptions: the ids of incidents whose notice it has refused.
    """

    def __init__(self, connection: Connection, name: str, url: str) -> None:
        self._connection, self._topic = connection, OutputTopics(name).incidents
        self._group = f"{name}.notify.{hashlib.blake2b(url.encode(), digest_size=4).hexdigest()}"
        self._consumer = connection.consumer({}, {"group.id": self._group})
        self._warned = False

    def read(self) -> tuple[dict[int, int], set[str]]:
        partitions = self._connection.partitions([self._topic], missing_ok=True)
        try:
            asked = [each.at(0) for each in partitions]
            found = self._consumer.committed(asked, REQUEST_SECONDS) if asked else []
        except KafkaException as error:
            self._warn(error)
            return {}, set()
        undelivered = {name for each in found for name in (each.metadata or "").split()}
        return {each.partition: each.offset for each in found}, undelivered

    def write(self, offsets: dict[int, int], undelivered: Collection[str]) -> None:
        """If there are too many exceptions to list, the earlier offsets stay."""
        metadata = " ".join(undelivered)
        if not offsets or len(metadata.encode()) > _LONGEST_METADATA:
            return
        places = [TopicPartition(self._topic, *pair, metadata) for pair in offsets.items()]
        try:
            self._consumer.commit(offsets=places, asynchronous=False)
        except KafkaException as error:
            self._warn(error)

    def _warn(self, error: KafkaException) -> None:
        if not self._warned:
            self._warned = True
            problem = f"cannot use the consumer group {self._group}: {error.args[0].str()}"
            log.warning("%s. After a restart, the webhook may be told things again", problem)


class Webhook:
    """Notifies a webhook of each incident at least once.

    An incident is left out if it is over before the first attempt to send its opening.
    """

    def __init__(self, settings: NotifySettings, delivered_offsets: WebhookOffsets) -> None:
        self._endpoint = Endpoint(settings.webhook, settings.webhook_token, settings)
        self.name = f"the webhook at {self._endpoint.host}"
        self.gather_seconds = 5.0  # So that a shared outage is one message.
        self.repeat_seconds = 3600.0  # This keeps the group's offsets from expiring.
        self._settings, self._delivered_offsets = settings, delivered_offsets
        self._notified: dict[str, Page] = {}
        self._undelivered: dict[str, Page] = {}
        self._outbox = Outbox(self.name, _PER_MESSAGE, self._post, self._describe)

    def resume(self, page_store: PageStore, undelivered: set[str]) -> None:
        """Take the incidents that were open at the saved offsets as already notified."""
        pages = {name: Page(incident, "", "") for name, incident in page_store.earlier.items()}
        self._notified = {name: page for name, page in pages.items() if self._matters(page)}
        held = page_store.page_set().pages
        self._undelivered = {name: held[name] for name in undelivered & held.keys()}

    def deliver(self, page_set: PageSet) -> str:
        updates = [page for page in page_set.pages.values() if self._needs_notice(page)]
        known = self._notified | self._undelivered
        for name in known.keys() - page_set.pages.keys():  # Ended too long ago to be held.
            updates.append(known[name]._replace(incident=known[name].incident | {"state": "ended"}))
        updates.sort(key=_urgency)
        self._undelivered = {page.incident["id"]: page for page in updates}
        try:
            self._outbox.send(list(self._undelivered))
        except DeliveryError as error:
            if not error.is_outage:
                self._delivered_offsets.write(page_set.offsets, self._undelivered)
            raise
        self._delivered_offsets.write(page_set.offsets, ())
        return f"{len(self._notified):,} firing"

    def _post(self, names: list[str], is_short: bool) -> None:
        pages = sorted((self._undelivered[name] for name in names), key=_urgency)
        self._endpoint.call("POST", body=self._message(pages, is_short))
        for name in names:
            self._notified[name] = self._undelivered.pop(name)
            if not self._notified[name].is_firing:
                del self._notified[name]

    def _describe(self, name: str) -> str:
        return sentence(self._undelivered[name].incident)

    def _matters(self, page: Page) -> bool:
        return page.is_firing and page.incident["band"] in BANDS[self._lowest :]

    @property
    def _lowest(self) -> int:
        return BANDS.index(self._settings.webhook_band)

    def _needs_notice(self, page: Page) -> bool:
        if page.incident["id"] in self._undelivered:
            return True
        if (notified := self._notified.get(page.incident["id"])) is None:
            return self._matters(page)
        return not page.is_firing or page.incident["band"] != notified.incident["band"]

    def _message(self, pages: list[Page], is_short: bool) -> Json:
        """The short form has no links, and cuts the entities' names."""
        dashboard_url = "" if is_short else self._settings.dashboard_url
        sections: defaultdict[tuple[str, str], list[Page]] = defaultdict(list)
        for page in pages:
            sections[page.group, "firing" if page.is_firing else _state(page)].append(page)
        ranked = sorted(
            sections.values(),
            key=lambda each: (not each[0].is_firing, -each[0].incident["severity"]),
        )
        lines = [line for each in ranked[:_GROUPS_SHOWN] for line in _lines(each, dashboard_url)]
        if hidden := sum(map(len, ranked[_GROUPS_SHOWN:])):
            lines.append(f"And {hidden:,} more.")
        records = [
            {name: page.incident[name] for name in _FIELDS}
            | {"group": page.group, "summary": sentence(page.incident)}
            for page in pages
        ]
        for record in records if is_short else ():
            record["entity"] = safe(record["entity"], LONGEST_NAME)
        # Slack reads <, > and & even with `mrkdwn` off, and <!channel> would wake everyone.
        text = html.escape("\n".join(lines), quote=False)
        return {"text": text, "mrkdwn": False, "unfurl_links": False, "incidents": records}


def _lines(section: list[Page], dashboard_url: str) -> list[str]:
    worst = section[0]
    mark = f"[{(worst.incident['band'] if worst.is_firing else _state(worst)).upper()}]"
    link = worst.link(dashboard_url) if worst.is_firing else ""
    if len(section) == 1:
        return [f"{mark} {sentence(worst.incident)} {link}".strip()]
    part = "" if worst.is_firing else f" {len(section):,} of"
    lines = [f"{mark}{part} {worst.title} {link}".strip()]
    lines += [f"    {sentence(page.incident)}" for page in section[:_MEMBERS_SHOWN]]
    more = len(section) - _MEMBERS_SHOWN
    return lines + [f"    and {more:,} more"] * (more > 0)


def _urgency(page: Page) -> tuple[bool, str, float]:
    return not page.is_firing, page.group, -page.incident["severity"]


def _state(page: Page) -> str:
    return "muted" if page.incident["state"] == "open" else str(page.incident["state"])
