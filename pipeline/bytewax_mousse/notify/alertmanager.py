"""Keeps one Alertmanager node firing exactly the open incidents that were chosen.

An incident has one alert for each band in which it has fired. The band is a label, so ending the
alert of a lower band would tell its receiver "resolved" while the incident gets worse.
"""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice

import msgspec

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import LONGEST_NAME, sentence, what_happened
from bytewax_mousse.notify.chooser import RANKS
from bytewax_mousse.notify.endpoint import DeliveryError, Endpoint
from bytewax_mousse.notify.outbox import Outbox, Request
from bytewax_mousse.notify.page_store import SHORT_ID, Page, PageSet
from bytewax_mousse.settings.notify import NotifySettings
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.printable import safe

log = logging.getLogger(__name__)

# Alerts outlive the notifier by this long, so that its restart neither resolves nor repeats any.
_ALERT_LIFETIME = timedelta(hours=6)
# Where alerts cannot be listed, the next notifier may miss one, which then has to expire.
_UNLISTED_LIFETIME = timedelta(minutes=30)
# A node ignores an end that lies in its future, so a resolved alert is sent again for this long.
_RESOLVED_RESEND = timedelta(minutes=5)
_LIST_TRIES = 3  # A failure to list that may pass delays the first alerts by this many tries.
_LIST_SECONDS = 4.0  # Some gateways leave a request that they forbid unanswered.
_MOST_GUESSES = 20_000  # Of other `group` labels. It covers a group of 140 incidents.
_PER_REQUEST = 500
_PATH = "/api/v2/alerts"
_LONGEST_LABEL = 1000
_FOREIGN = "its answer is not that of an Alertmanager"
_OWN_LABELS = {"alertname", "mousse", "topic", "entity", "severity", "group", "incident", "cause"}

Labels = dict[str, str]
_Fingerprint = frozenset[tuple[str, str]]


class _ListedAlert(msgspec.Struct, rename="camel"):
    labels: Labels
    starts_at: datetime | None = None


@dataclass(slots=True)
class _Alert:
    """An alert that the node holds, or should. Its times are by the node's clock."""

    labels: Labels
    started: datetime
    ended: datetime | None = None
    page: Page | None = None
    sent: tuple[int, bool] | None = None  # The `version` that the node has taken.
    is_short: bool = False

    @property
    def version(self) -> tuple[int, bool]:
        return self.page.incident["revision"] if self.page else 0, self.ended is None

    def is_spent(self, now: datetime) -> bool:
        kept = _RESOLVED_RESEND if self.sent == self.version else _ALERT_LIFETIME
        return self.ended is not None and now - self.ended >= kept


class Alertmanager:
    def __init__(self, url: str, name: str, settings: NotifySettings) -> None:
        self._endpoint = Endpoint(url, settings.alertmanager_token, settings)
        self.name = f"Alertmanager at {self._endpoint.host}"
        self.repeat_seconds = settings.resend_seconds
        self._service, self._settings = name, settings
        self._outbox = Outbox(self.name, _PER_REQUEST, self._request, self._describe)
        self._alerts: dict[_Fingerprint, _Alert] = {}
        self._group_labels: dict[str, str] = {}
        # Of each firing incident, even if it moves to another group: new labels would page again.
        self._fixed_labels: dict[str, Labels] = {}
        self._tags = Patterns(settings.labels, branches=False)
        self._lifetime = _ALERT_LIFETIME
        self._has_posted = False
        self._list_failures = 0
        self._resend_at = 0.0

    @property
    def is_busy(self) -> bool:
        return self._outbox.is_busy

    def deliver(self, page_set: PageSet) -> str:
        """Send what is new and resolve what is over; now and then, send all again."""
        self._outbox.collect()
        is_first = not self._has_posted and not self.is_busy
        if is_first:
            self._alerts = {_fingerprint(each.labels): each for each in self._inherit(page_set)}
        self._update(page_set)
        is_due = time.monotonic() >= self._resend_at or is_first
        alerts = self._alerts
        waiting = [key for key, each in alerts.items() if is_due or each.sent != each.version]
        waiting.sort(key=lambda key: (alerts[key].ended is not None, alerts[key].sent is not None))
        for key in waiting:
            alerts[key].sent = None
        if is_due:
            if not waiting:
                post_alerts(self._endpoint, [])  # This shows that it is there, and reads its clock.
                self._has_posted = True
            self._resend_at = time.monotonic() + self.repeat_seconds
        self._outbox.send(waiting)
        return f"{sum(map(self._is_firing, page_set.pages.values())):,} firing"

    def _update(self, page_set: PageSet) -> None:
        now = self._endpoint.now()
        self._alerts = {key: each for key, each in self._alerts.items() if not each.is_spent(now)}
        firing = {name: page for name, page in page_set.pages.items() if self._is_firing(page)}
        self._fixed_labels = {n: it for n, it in self._fixed_labels.items() if n in firing}
        self._group_labels = {
            firing[n].subject: it["group"] for n, it in reversed(self._fixed_labels.items())
        }
        for name, page in firing.items():
            labels = self._fixed_labels[name] = self._labels(page, page.incident["band"])
            self._alerts.setdefault(_fingerprint(labels), _Alert(labels, now))
        for alert in self._alerts.values():
            alert.page = page_set.pages.get(alert.labels["incident"])
            alert.ended = None if self._should_fire(alert) else min(alert.ended or now, now)

    def _is_firing(self, page: Page) -> bool:
        """What an earlier notifier chose keeps firing, even if this one would hold it back."""
        return page.is_firing or (page.is_active and page.incident["id"] in self._fixed_labels)

    def _should_fire(self, alert: _Alert) -> bool:
        page, band = alert.page, alert.labels.get("severity", "")
        if page is None or not self._is_firing(page):
            return False
        is_reached = RANKS.get(band, 0) <= RANKS.get(page.incident["band"], 0)
        return is_reached and alert.labels == self._labels(page, band)

    def _inherit(self, page_set: PageSet) -> list[_Alert]:
        """The alerts that an earlier notifier left firing, or may have."""
        try:
            alerts, self._lifetime = self._list(page_set), _ALERT_LIFETIME
        except DeliveryError as error:
            self._list_failures += 1
            if error.may_pass and self._list_failures < _LIST_TRIES:
                raise
            if self._lifetime != _UNLISTED_LIFETIME:
                log.warning("cannot list the alerts of %s: %s; posting anyway", self.name, error)
            alerts, self._lifetime = self._guess(page_set), _UNLISTED_LIFETIME
        return alerts

    def _list(self, page_set: PageSet) -> list[_Alert]:
        """Ask the node. The incidents keep their labels."""
        answer = self._endpoint.call(
            "GET", _PATH, None, _LIST_SECONDS, filter=f'mousse="{self._service}"'
        )
        try:
            held = msgspec.json.decode(answer, type=list[_ListedAlert])
        except msgspec.DecodeError:
            raise DeliveryError(_FOREIGN) from None
        held = [each for each in held if {"incident", "group"} <= each.labels.keys()]
        for labels in (each.labels for each in held):
            if labels["incident"] in page_set.pages:
                self._fixed_labels[labels["incident"]] = labels
        return [_Alert(each.labels, each.starts_at or self._endpoint.now()) for each in held]

    def _guess(self, page_set: PageSet) -> list[_Alert]:
        """Work them out from the topic. It does no harm to resolve an alert that never fired."""
        pages = [page for page in page_set.pages.values() if page.is_chosen or not page.is_active]
        guesses = [self._labels(page, band) for page in pages for band in page.trail.bands]
        guesses += islice(self._under_other_groups(page_set), _MOST_GUESSES)
        now = self._endpoint.now()
        # They are many, so those that are over get an end early enough to be sent only once.
        return [_Alert(labels, now, now - _RESOLVED_RESEND) for labels in guesses]

    def _under_other_groups(self, page_set: PageSet) -> Iterator[Labels]:
        """Other labels that ended incidents may have had, the latest first.

        A group is named after the member that was read first, which may have been any of them.
        """
        names: defaultdict[str, list[str]] = defaultdict(list)
        for name, page in page_set.pages.items():
            names[page.subject].append(name[:SHORT_ID])
        for page in reversed(page_set.pages.values()):
            for band in () if page.is_active else page.trail.bands:
                labels = self._labels(page, band)
                others = (name for name in names[page.subject] if name != page.subject)
                yield from (labels | {"group": name} for name in others)

    def _labels(self, page: Page, band: str) -> Labels:
        incident = page.incident
        if fixed := self._fixed_labels.get(incident["id"]):
            return fixed | {"severity": band}
        tags = (pair for pair in page.trail.tags if pair[0] in self._tags)
        labels = {
            **{_label_name(name): safe(value or "", _LONGEST_LABEL) for name, value in tags},
            "alertname": "MousseIncident",
            "mousse": self._service,
            "topic": incident["topic"],
            "entity": safe(incident["entity"], _LONGEST_LABEL),
            "severity": band,
            "group": self._group_labels.get(page.subject, page.subject),
            "incident": incident["id"],
            "cause": safe(page.trail.cause, _LONGEST_LABEL),
        }
        return {name: value for name, value in labels.items() if value}  # As the node holds them.

    def _request(self, keys: list[_Fingerprint], is_short: bool) -> Request:
        alerts, now = [self._alerts[key] for key in keys], self._endpoint.now()
        body = [self._body(each, now, is_short or each.is_short) for each in alerts]
        versions = [each.version for each in alerts]

        def taken() -> None:
            self._has_posted = True
            for alert, version in zip(alerts, versions, strict=True):
                alert.sent, alert.is_short = version, is_short or alert.is_short

        return Request(partial(post_alerts, self._endpoint, body), taken)

    def _body(self, alert: _Alert, now: datetime, is_short: bool) -> Json:
        # A firing alert with an old `startsAt` would skip Alertmanager's `group_wait`.
        start = min(alert.started, alert.ended) if alert.ended else now
        # The later of the two clocks, so that no wrong one can end it before it has fired.
        end = alert.ended or max(now, datetime.now(UTC)) + self._lifetime
        body: Json = {"labels": alert.labels, "startsAt": start, "endsAt": end}
        if alert.page is None:
            return body
        incident = alert.page.incident
        body["annotations"] = {"summary": sentence(incident)}
        if is_short:
            return body
        body["annotations"] |= {
            "description": what_happened(incident, most=10),
            "group": alert.page.title,
            "metrics": ", ".join(safe(each["name"], LONGEST_NAME) for each in incident["features"]),
            "spreads": f"{incident['severity']:.0f}",
        }
        if cause := incident.get("cause"):
            body["annotations"]["cause"] = safe(cause, _LONGEST_LABEL)
        link = alert.page.link(self._settings.dashboard_url)
        return body | ({"generatorURL": link} if link else {})

    def _describe(self, key: _Fingerprint) -> str:
        alert = self._alerts[key]
        if alert.page:
            return sentence(alert.page.incident)
        return f"the end of incident {safe(alert.labels['incident'], LONGEST_NAME)}"


def post_alerts(endpoint: Endpoint, alerts: list[Json]) -> None:
    if endpoint.call("POST", _PATH, alerts).lstrip().startswith(b"<"):
        raise DeliveryError(_FOREIGN)  # A web page, such as one for logging in.


def _label_name(tag: str) -> str:
    """A name that every version of Alertmanager takes, and that is not one of ours."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", tag)
    return name if name[:1].isalpha() and name not in _OWN_LABELS else f"tag_{name}"


def _fingerprint(labels: Labels) -> _Fingerprint:
    return frozenset(labels.items())
