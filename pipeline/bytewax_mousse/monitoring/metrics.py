"""Every Prometheus metric of the service, in one list. Names and labels are public."""

import time
from typing import NamedTuple, TypeVar

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

Kind = TypeVar("Kind", Counter, Gauge, Histogram)


class Metric(NamedTuple):
    name: str
    kind: str
    labels: tuple[str, ...]
    description: str


METRICS: list[Metric] = []
"""What this module defines, for the tests of the manual, the dashboard and the alert rules."""

_PLACE = ("topic", "partition")

disable_created_metrics()  # type: ignore[no-untyped-call]


def _define(kind: type[Kind], name: str, labels: tuple[str, ...], description: str) -> Kind:
    METRICS.append(Metric(name, kind.__name__.lower(), labels, description))
    return kind(name, description, labels)


MESSAGES = _define(
    Counter, "mousse_messages_total", _PLACE, "Input messages read, replays included."
)
ROWS = _define(Counter, "mousse_rows_total", _PLACE, "Residual rows committed.")
CHANGES = _define(Counter, "mousse_changes_total", (*_PLACE, "kind"), "Changes committed.")
REJECTS = _define(Counter, "mousse_rejects_total", (*_PLACE, "reason"), "Rejects committed.")
LATE = _define(Counter, "mousse_late_total", _PLACE, "Records that came after their bucket closed.")
ENTITIES = _define(Gauge, "mousse_entities", (*_PLACE, "status"), "Entities `warming` and `live`.")
SILENT_ENTITIES = _define(
    Gauge, "mousse_silent_entities", _PLACE, "Entities that reported regularly, and have stopped."
)
REMOVED = _define(
    Counter,
    "mousse_entities_removed_total",
    (*_PLACE, "reason"),
    "Entities `expired` when idle, `evicted` at the cap, or `forgotten` by a tombstone.",
)
OPEN_INCIDENTS = _define(
    Gauge,
    "mousse_open_incidents",
    (*_PLACE, "severity"),
    "Incidents that are open: `minor`, `major`, `critical` or `muted`.",
)
LAG = _define(
    Gauge, "mousse_lag_messages", _PLACE, "Offsets between the committed one and the log's end."
)
STATE_BYTES = _define(Gauge, "mousse_state_bytes", _PLACE, "Size of the saved state.")
SNAPSHOT_SECONDS = _define(
    Histogram,
    "mousse_snapshot_seconds",
    (),
    "Time for which a snapshot held up a partition's input.",
)
LAST_SNAPSHOT = _define(
    Gauge,
    "mousse_last_snapshot_timestamp_seconds",
    (),
    "When all that had been read was last saved, or else the start.",
)
LAST_SNAPSHOT.set(time.time())
COMMIT_SECONDS = _define(
    Histogram, "mousse_commit_seconds", (), "Time to commit one batch's output."
)
READY = _define(Gauge, "mousse_ready", (), "1 while `/ready` answers 200, else 0.")
