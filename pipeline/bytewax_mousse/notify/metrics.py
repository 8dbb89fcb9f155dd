"""The notifier's Prometheus metrics. Names and labels are public."""

from collections import Counter
from collections.abc import Iterator
from heapq import nlargest

from prometheus_client import Gauge
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bytewax_mousse.display.sentences import LONGEST_NAME, fault_words
from bytewax_mousse.notify.page_store import SHORT_ID, Page, PageStore
from mousse_connectors.printable import safe

_MOST_LISTED = 500  # Each incident is a series of its own, and a storm must not swamp Prometheus.
_FEATURES_NAMED = 2
_STATUSES = ("paged", "waiting", "held", "muted")
_ABOUT = ("incident", "topic", "entity", "band", "status", "cause", "what")

REACHABLE = Gauge(
    "mousse_notifier_reachable",
    "1 while the notifier can use the brokers, or a destination takes all that it is sent.",
    ["peer"],
    registry=None,
)

GAUGES = {
    "mousse_notifier_incidents": (
        ("status",),
        "Open incidents: `paged`, `waiting`, `held` below the bar, or `muted`.",
    ),
    "mousse_notifier_severity_bar": ((), "The severity that a new page needs."),
    "mousse_incident_severity": (_ABOUT, "The severity of each of the 500 worst open incidents."),
    "mousse_incident_onset_timestamp_seconds": (("incident",), "When each of those began."),
}


class IncidentMetrics(Collector):
    """Lists the open incidents at each scrape, so that one which has ended is gone at once."""

    def __init__(self, page_store: PageStore) -> None:
        self._page_store = page_store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        counts, bar, severities, onsets = families = [
            GaugeMetricFamily(name, text, labels=labels) for name, (labels, text) in GAUGES.items()
        ]
        page_set = self._page_store.page_set()
        pages = [page for page in page_set.pages.values() if page.incident["state"] == "open"]
        statuses = Counter(page.status for page in pages)
        for status in _STATUSES:
            counts.add_metric([status], statuses[status])
        bar.add_metric([], page_set.bar)
        for page in nlargest(
            _MOST_LISTED, pages, lambda it: (it.is_active, it.incident["severity"])
        ):
            labels = _about(page)
            severities.add_metric(labels, page.incident["severity"])
            if (onset := page.incident["onset_time"]) is not None:
                onsets.add_metric(labels[:1], onset / 1000)
        yield from families


def _about(page: Page) -> list[str]:
    """It holds no measured value, because each new label would begin a new series."""
    incident = page.incident
    features = incident["features"][:_FEATURES_NAMED]
    what = "; ".join(fault_words(each["name"], each["fault"]) for each in features)
    return [
        incident["id"][:SHORT_ID],
        incident["topic"],
        safe(incident["entity"], LONGEST_NAME),
        incident["band"],
        page.status,
        safe(incident.get("cause") or "", LONGEST_NAME),
        what or incident["kind"],
    ]
