"""The topics that the service writes: making them, and doing without those that it may not use."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from bytewax_mousse.dataflow.repartition import internal_topic
from bytewax_mousse.errors import RunError
from bytewax_mousse.settings import Settings
from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka import Connection, Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.state_topic import CONFIG

log = logging.getLogger(__name__)

_STATUS_CONFIG = {"retention.ms": "86400000"}  # Only the latest heartbeats are ever read.


class OwnTopics:
    """The service's own topics. Making it creates those that are absent.

    They get as many replicas as the best replicated of the inputs and the existing outputs.
    `detector_inputs` are the partitions that the models read.
    """

    def __init__(
        self,
        settings: Settings,
        connection: Connection,
        inputs: Sequence[Partition],
        transactional: bool,
    ) -> None:
        self._connection = connection
        layout = OutputTopics(settings.name, settings.output.changes_format)
        outputs = {each.topic for each in connection.partitions(layout.topics, missing_ok=True)}
        self._replicas = connection.replicas([*settings.topics, *sorted(outputs)])
        self._of_input = max((self._replicas.get(each, 1) for each in settings.topics), default=1)
        self._create(layout.topics)
        self.detector_inputs = inputs
        if settings.delivery.repartition:
            self.detector_inputs = self._internal_partitions(settings.name, inputs)

        with_incidents = self._try(
            lambda: self._create([layout.incidents]),
            layout.incidents,
            ["Write"],
            "incidents are not written",
        )
        self.layout = replace(layout, with_incidents=with_incidents)
        self.outputs = [*layout.topics, *([layout.incidents] if with_incidents else [])]
        self.has_status = self._try(
            lambda: self._create([layout.status], 1, _STATUS_CONFIG),
            layout.status,
            ["Write"],
            "the dashboard is slower to notice a stop, and forgets silent entities at its start",
        )
        self.has_state = (
            transactional
            and settings.delivery.state_topic
            and self._try(
                lambda: self._create([layout.state], 1 + len(self.detector_inputs), CONFIG),
                layout.state,
                ["Read", "Write"],
                "the models of a lost disk can only be rebuilt from what the input still holds",
            )
        )

    def _try(self, create: Callable[[], None], topic: str, needs: list[str], cost: str) -> bool:
        try:
            create()
            if not (lacking := self._connection.lacks(topic, needs)):
                return True
            cause, remedy = "is not authorized", f"Grant {' and '.join(lacking)} on it"
        except DeniedError as denial:
            cause = f"cannot be used ({str(denial).partition('. Grant')[0]})"
            remedy = f"Grant {' and '.join(['Create', *needs])} on it, or make it yourself"
        log.warning(
            "the topic %s %s, so %s. %s, and start again; going on without it",
            *(topic, cause, cost, remedy),
        )
        return False

    def _internal_partitions(self, name: str, inputs: Sequence[Partition]) -> list[Partition]:
        counts = Counter(partition.topic for partition in inputs)
        for topic, count in counts.items():
            internal = [internal_topic(name, topic)]
            if not self._connection.partitions(internal, missing_ok=True):
                limits = self._connection.config_of(topic, "retention.ms", "max.message.bytes")
                self._create(internal, count, limits)
        return self._connection.partitions(internal_topic(name, topic) for topic in counts)

    def _create(
        self,
        topics: Sequence[str],
        partitions: int | None = None,
        config: Mapping[str, str] | None = None,
    ) -> None:
        connection = self._connection
        model = max(self._replicas, key=self._replicas.__getitem__, default="")
        known = {each.topic for each in connection.partitions(topics, missing_ok=True)}
        # A single replica is no reason to go below the broker's default.
        if known != set(topics) and (wanted := self._replicas.get(model, 1)) > 1:
            alike = dict(config or {})
            with suppress(DeniedError):
                alike |= connection.config_of(model, "min.insync.replicas")
            with suppress(TransportError):  # Too few brokers are up, or a policy says otherwise.
                connection.create_topics(topics, partitions, wanted, alike)
        connection.create_topics(topics, partitions, None, config)
        for topic, replicas in connection.replicas(topics).items():
            if replicas < self._of_input:
                log.warning(
                    "%s has fewer replicas than the input (%d, not %d), so it is more easily lost",
                    *(topic, replicas, self._of_input),
                )


def check_nothing_is_copied_twice(
    group: ConsumerGroup, inputs: Sequence[Partition], target: str
) -> None:
    """Raise if repartitioning would copy the `inputs` again.

    With no journal, only the group's offsets tell how far they have been copied.
    """
    partitions = group.connection.partitions([target])
    if not group.peek(inputs) and any(group.offset_range(each)[1] for each in partitions):
        raise RunError(
            f"the group {group.name} has no offsets of {inputs[0].topic}, though {target} holds "
            'copies. Set the offsets, or set delivery.on_lost_offsets = "skip" to copy anew'
        )


def check_nothing_is_left_behind(group: ConsumerGroup, topics: Iterable[str]) -> None:
    """Raise if `delivery.repartition` was turned off while copied input is still unprocessed."""
    internal = [internal_topic(group.name, topic) for topic in topics]
    partitions = group.connection.partitions(internal, missing_ok=True)
    for partition, committed_offset in group.peek(partitions).items():
        first, end = group.offset_range(partition, committed=False)
        if max(first, committed_offset.next_offset) < end:
            raise RunError(
                f"delivery.repartition is off, but {partition} holds input that is not processed "
                "yet. Run once with it on and --until-end, and then turn it off"
            )
