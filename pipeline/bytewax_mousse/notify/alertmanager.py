"""Keeps one Alertmanager node firing exactly the open incidents, one alert each."""

import time
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import msgspec

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import LONGEST_NAME, sentence, what_happened
from bytewax_mousse.notify.endpoint import DeliveryError, Endpoint
from bytewax_mousse.notify.page_store import Page, PageSet
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.printable import safe

# Alerts outlive the notifier by this long, so that its restart neither resolves nor repeats any.
_ALERT_LIFETIME = timedelta(hours=6)
_PER_REQUEST = 500
_PATH = "/api/v2/alerts"
_LONGEST_LABEL = 1000

Labels = dict[str, str]


class _ActiveAlert(msgspec.Struct):
    labels: Labels


class Alertmanager:
    def __init__(self, url: str, name: str, settings: NotifySettings) -> None:
        self._endpoint = Endpoint(url, settings.alertmanager_token, settings)
        self.name = f"Alertmanager at {self._endpoint.host}"
        self.gather_seconds = 0.0
        self.repeat_seconds = settings.resend_seconds
        self._service, self._settings = name, settings
        self._active: list[Labels] | None = None  # What the node may be firing. None until asked.
        self._sent: dict[str, tuple[int, Labels]] = {}
        self._group_labels: dict[str, str] = {}
        self._resend_at = 0.0

    def deliver(self, page_set: PageSet) -> str:
        """Resolve what is over and send what is new; now and then, send all again."""
        if self._active is None:
            self._active = self._fetch_active(page_set)
        firing = {name: page for name, page in page_set.pages.items() if page.is_firing}
        wanted = {
            name: (page.incident["revision"], self._labels(page)) for name, page in firing.items()
        }
        current = {name: labels for name, (_, labels) in wanted.items()}
        over = [labels for labels in self._active if current.get(labels["incident"]) != labels]
        is_due = time.monotonic() >= self._resend_at
        updates = [name for name in wanted if is_due or self._sent.get(name) != wanted[name]]
        now = datetime.now(UTC)
        # An event time in `startsAt` would skip Alertmanager's `group_wait`.
        alerts = [self._alert(firing[name], current[name], now) for name in updates]
        alerts += [{"labels": labels, "startsAt": now, "endsAt": now} for labels in over]
        self._active = [*current.values(), *over]
        for start in range(0, len(alerts), _PER_REQUEST):
            self._endpoint.call("POST", _PATH, alerts[start : start + _PER_REQUEST])
        self._active, self._sent = list(current.values()), wanted
        if is_due:
            self._resend_at = time.monotonic() + self.repeat_seconds
        return f"{len(firing):,} firing"

    def _fetch_active(self, page_set: PageSet) -> list[Labels]:
        """Fetch the alerts that an earlier notifier left firing.

        Their groups keep their labels, because new labels would page again.
        """
        answer = self._endpoint.call("GET", _PATH, filter=f'mousse="{self._service}"')
        try:
            held = [alert.labels for alert in msgspec.json.decode(answer, type=list[_ActiveAlert])]
        except msgspec.DecodeError:
            raise DeliveryError("its answer is not that of an Alertmanager") from None
        held = [labels for labels in held if {"incident", "group"} <= labels.keys()]
        for labels in held:
            if page := page_set.pages.get(labels["incident"]):
                self._group_labels[labels["incident"]] = labels["group"]
                self._group_labels.setdefault(page.group, labels["group"])
        return held

    def _labels(self, page: Page) -> Labels:
        incident, adopted = page.incident, self._group_labels
        labels = {
            "alertname": "MousseIncident",
            "mousse": self._service,
            "topic": incident["topic"],
            "entity": safe(incident["entity"], _LONGEST_LABEL),
            "severity": incident["band"],
            "group": adopted.get(incident["id"]) or adopted.get(page.group, page.group),
            "incident": incident["id"],
        }
        return {name: value for name, value in labels.items() if value}  # As the node holds them.

    def _alert(self, page: Page, labels: Labels, now: datetime) -> Json:
        incident = page.incident
        annotations = {
            "summary": sentence(incident),
            "description": what_happened(incident, most=10),
            "group": page.title,
            "metrics": ", ".join(safe(each["name"], LONGEST_NAME) for each in incident["features"]),
            "spreads": f"{incident['severity']:.0f}",
        }
        alert = {"labels": labels, "annotations": annotations, "startsAt": now}
        link = dashboard_link(self._settings, incident)
        return alert | {"endsAt": now + _ALERT_LIFETIME} | ({"generatorURL": link} if link else {})


def dashboard_link(settings: NotifySettings, incident: Json) -> str:
    place = urlencode({"topic": incident["topic"], "entity": incident["entity"]})
    return settings.dashboard_url and f"{settings.dashboard_url.partition('#')[0]}#{place}"
