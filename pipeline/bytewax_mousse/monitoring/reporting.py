"""Turns what the processors do, and what the sink commits, into metrics and log lines."""

import logging
from collections import Counter

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.partition.counts.layout import KINDS as COUNT_KINDS
from bytewax_mousse.partition.summaries import Stats
from mousse_connectors.kafka import Partition
from mousse_connectors.printable import safe
from mousse_connectors.schemas import Outputs
from mousse_core.results import KINDS

log = logging.getLogger(__name__)

_CHANGES_LOGGED = 3  # Per commit: when a whole fleet changes, the log should stay readable.
_FEATURES_LOGGED = 3
_NAME_LENGTH = 80
_KINDS = (*KINDS, *COUNT_KINDS, "silence", "new")
_REMOVALS = ("expired", "evicted", "forgotten")
_USUAL_REJECTS = ("not JSON", "no key", "no entity", "no numeric field", "bad time", "late")

_rejects_logged: set[tuple[str, int, str]] = set()


def start_counters(partition: Partition) -> None:
    """Create a partition's series at 0, or Prometheus's `increase` would miss the first events."""
    for counter in (metrics.MESSAGES, metrics.ROWS, metrics.LATE):
        counter.labels(*partition)
    labelled = {
        metrics.CHANGES: _KINDS,
        metrics.REJECTS: _USUAL_REJECTS,
        metrics.REMOVED: _REMOVALS,
    }
    for counter, labels in labelled.items():
        for label in labels:
            counter.labels(*partition, label)


class ProcessorReport:
    """Publishes one processor's counts as metrics.

    The processor's counts outlive restarts, but a Prometheus counter starts from 0. So only their
    increases are published.
    """

    def __init__(self, partition: Partition, processor: AdvisedProcessor, size: int) -> None:
        start_counters(partition)
        for reason in processor.stats().rejects:
            metrics.REJECTS.labels(*partition, reason)
        metrics.STATE_BYTES.labels(*partition).set(size)
        self._partition = partition
        self._processor = processor
        self._last = processor.stats()
        self._counters = {
            "messages": metrics.MESSAGES.labels(*partition),
            "late": metrics.LATE.labels(*partition),
            **{reason: metrics.REMOVED.labels(*partition, reason) for reason in _REMOVALS},
        }
        self._gauges = {
            status: metrics.ENTITIES.labels(*partition, status) for status in ("warming", "live")
        }
        self.update()

    def update(self) -> Stats:
        stats = self._processor.stats()
        for name, counter in self._counters.items():
            counter.inc(getattr(stats, name) - getattr(self._last, name))
        for name, gauge in self._gauges.items():
            gauge.set(getattr(stats, name))
        for severity, count in stats.open_incidents.items():
            metrics.OPEN_INCIDENTS.labels(*self._partition, severity).set(count)
        self._last = stats
        for notice in self._processor.notices():
            log.warning("%s: %s", self._partition, notice)
        return stats

    def saved(self, pause: float, size: int) -> None:
        metrics.SNAPSHOT_SECONDS.observe(pause)
        metrics.STATE_BYTES.labels(*self._partition).set(size)


def report_commit(committed: list[Outputs], seconds: float) -> None:
    """Count and log newly committed output. A replay adds nothing here."""
    metrics.COMMIT_SECONDS.observe(seconds)
    for outputs in committed:
        partition = Partition(outputs.topic, outputs.partition)
        metrics.ROWS.labels(*partition).inc(outputs.residuals.num_rows)
        if outputs.changes.num_rows:
            _report_changes(partition, outputs)
        if outputs.rejects.num_rows:
            _report_rejects(partition, outputs)


def _report_changes(partition: Partition, outputs: Outputs) -> None:
    for kind, count in Counter(outputs.changes["kind"].to_pylist()).items():
        metrics.CHANGES.labels(*partition, kind).inc(count)
    logged = outputs.changes.select(["offset", "entity", "kind", "features"])[:_CHANGES_LOGGED]
    for change in logged.to_pylist():
        names = [safe(each["name"], _NAME_LENGTH) for each in change["features"][:_FEATURES_LOGGED]]
        log.info(
            "%s offset %d: change (%s) in %s%s",
            partition,
            change["offset"],
            change["kind"],
            safe(change["entity"], _NAME_LENGTH),
            f": {', '.join(names)}" if names else "",
        )
    if more := len(outputs.changes) - len(logged):
        log.info("%s: and %d more changes below offset %d", partition, more, outputs.next_offset)


def _report_rejects(partition: Partition, outputs: Outputs) -> None:
    """Log only a reason's first reject, and not its details, which may quote the message."""
    reasons = [text.partition(":")[0] for text in outputs.rejects["reason"].to_pylist()]
    for reason, count in Counter(reasons).items():
        metrics.REJECTS.labels(*partition, reason).inc(count)
        if (*partition, reason) not in _rejects_logged:
            _rejects_logged.add((*partition, reason))
            offset = outputs.rejects["offset"][reasons.index(reason)].as_py()
            log.warning(
                "%s offset %d: rejected (%s). The rejects topic has this one and any more",
                partition,
                offset,
                reason,
            )
