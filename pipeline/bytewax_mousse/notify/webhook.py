"""Tells a webhook of incidents as they open, worsen and end, in a body that Slack accepts."""

import hashlib
import html
import logging
from collections import defaultdict

from confluent_kafka import KafkaException, TopicPartition

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import sentence
from bytewax_mousse.notify.alertmanager import dashboard_link
from bytewax_mousse.notify.endpoint import Endpoint
from bytewax_mousse.notify.page_store import Page, PageSet
from bytewax_mousse.partition.incidents.severity import BANDS
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.kafka import Connection
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.retries import REQUEST_SECONDS

log = logging.getLogger(__name__)

_PER_MESSAGE = 250
_GROUPS_SHOWN, _MEMBERS_SHOWN = 10, 3
_FIELDS = ("id", "topic", "entity", "state", "severity", "band", "muted")


class WebhookOffsets:
    """How far a webhook has been notified, kept as the offsets of its own consumer group."""

    def __init__(self, connection: Connection, name: str, url: str) -> None:
        self._connection, self._topic = connection, OutputTopics(name).incidents
        self._group = f"{name}.notify.{hashlib.blake2b(url.encode(), digest_size=4).hexdigest()}"
        self._consumer = connection.consumer({}, {"group.id": self._group})
        self._warned = False

    def read(self) -> dict[int, int]:
        partitions = self._connection.partitions([self._topic], missing_ok=True)
        try:
            asked = [each.at(0) for each in partitions]
            found = self._consumer.committed(asked, REQUEST_SECONDS) if asked else []
        except KafkaException as error:
            self._warn(error)
            return {}
        return {each.partition: each.offset for each in found}

    def write(self, offsets: dict[int, int]) -> None:
        places = [TopicPartition(self._topic, *pair) for pair in offsets.items()]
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

    An incident is left out if it is over before its opening could be sent.
    """

    def __init__(self, settings: NotifySettings, delivered_offsets: WebhookOffsets) -> None:
        self._endpoint = Endpoint(settings.webhook, settings.webhook_token, settings)
        self.name = f"the webhook at {self._endpoint.host}"
        self.gather_seconds = 5.0  # So that a shared outage is one message.
        self.repeat_seconds = 3600.0  # This keeps the group's offsets from expiring.
        self._settings, self._delivered_offsets = settings, delivered_offsets
        self._notified: dict[str, Page] = {}

    def resume(self, earlier: dict[str, Json]) -> None:
        """Take the incidents that were open at the saved offsets as already notified."""
        pages = {name: Page(incident, "", "") for name, incident in earlier.items()}
        self._notified = {name: page for name, page in pages.items() if self._matters(page)}

    def deliver(self, page_set: PageSet) -> str:
        updates = [page for page in page_set.pages.values() if self._needs_notice(page)]
        for name in self._notified.keys() - page_set.pages.keys():  # Ended too long ago to be held.
            page = self._notified[name]
            updates.append(page._replace(incident=page.incident | {"state": "ended"}))
        updates.sort(key=lambda page: (not page.is_firing, page.group, -page.incident["severity"]))
        for start in range(0, len(updates), _PER_MESSAGE):
            pages = updates[start : start + _PER_MESSAGE]
            self._endpoint.call("POST", body=self._message(pages))
            for page in pages:
                self._notified[page.incident["id"]] = page
                if not page.is_firing:
                    del self._notified[page.incident["id"]]
        if page_set.offsets:
            self._delivered_offsets.write(page_set.offsets)
        return f"{len(self._notified):,} firing"

    def _matters(self, page: Page) -> bool:
        return page.is_firing and page.incident["band"] in BANDS[self._lowest :]

    @property
    def _lowest(self) -> int:
        return BANDS.index(self._settings.webhook_band)

    def _needs_notice(self, page: Page) -> bool:
        if (notified := self._notified.get(page.incident["id"])) is None:
            return self._matters(page)
        return not page.is_firing or page.incident["band"] != notified.incident["band"]

    def _message(self, pages: list[Page]) -> Json:
        sections: defaultdict[tuple[str, str], list[Page]] = defaultdict(list)
        for page in pages:
            sections[page.group, "firing" if page.is_firing else _state(page)].append(page)
        ranked = sorted(
            sections.values(),
            key=lambda each: (not each[0].is_firing, -each[0].incident["severity"]),
        )
        lines = [line for section in ranked[:_GROUPS_SHOWN] for line in self._lines(section)]
        if hidden := sum(map(len, ranked[_GROUPS_SHOWN:])):
            lines.append(f"And {hidden:,} more.")
        records = [
            {name: page.incident[name] for name in _FIELDS}
            | {"group": page.group, "summary": sentence(page.incident)}
            for page in pages
        ]
        # Slack reads <, > and & even with `mrkdwn` off, and <!channel> would wake everyone.
        text = html.escape("\n".join(lines), quote=False)
        return {"text": text, "mrkdwn": False, "unfurl_links": False, "incidents": records}

    def _lines(self, section: list[Page]) -> list[str]:
        worst = section[0]
        mark = f"[{(worst.incident['band'] if worst.is_firing else _state(worst)).upper()}]"
        link = dashboard_link(self._settings, worst.incident) if worst.is_firing else ""
        if len(section) == 1:
            return [f"{mark} {sentence(worst.incident)} {link}".strip()]
        part = "" if worst.is_firing else f" {len(section):,} of"
        lines = [f"{mark}{part} {worst.title} {link}".strip()]
        lines += [f"    {sentence(page.incident)}" for page in section[:_MEMBERS_SHOWN]]
        more = len(section) - _MEMBERS_SHOWN
        return lines + [f"    and {more:,} more"] * (more > 0)


def _state(page: Page) -> str:
    return "muted" if page.incident["state"] == "open" else str(page.incident["state"])
