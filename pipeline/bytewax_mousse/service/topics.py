"""The topics that the service writes: making them, and doing without those that it may not use."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations

from bytewax_mousse.dataflow.repartition import internal_topic
from bytewax_mousse.errors import RunError
from bytewax_mousse.service import command_log
from bytewax_mousse.settings import Settings
from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka import Connection, Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.state_topic import CONFIG, WISHES

log = logging.getLogger(__name__)

_STATUS_CONFIG = {"retention.ms": "86400000"}  # Only the latest heartbeats are ever read.


class OwnTopics:
    """The service's own topics. Making it creates those that are absent.

    They get as many replicas as the best replicated of the inputs and the existing outputs.
    `detector_inputs` are the partitions that the models read, and `settings_for` gives the
    settings of each of their topics.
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
        self.settings_for = dict.fromkeys(settings.topics, settings)
        if settings.repartitions:
            self.settings_for = self._create_internal(settings, inputs)
            self.detector_inputs = connection.partitions(self.settings_for)

        with_incidents = self._try(
            lambda: self._create([layout.incidents]),
            layout.incidents,
            ["Write"],
            "incidents are not written",
        )
        self.layout = replace(layout, with_incidents=with_incidents)
        self.outputs = [*layout.topics, *([layout.incidents] if with_incidents else [])]
        self.has_status = self._try(
            lambda: self._create([layout.status], 1, wishes=_STATUS_CONFIG),
            layout.status,
            ["Write"],
            "the dashboard is slower to notice a stop, and forgets silent entities at its start",
        )
        self.has_state = (
            transactional
            and settings.delivery.state_topic
            and self._try(
                lambda: self._create([layout.state], 1 + len(self.detector_inputs), CONFIG, WISHES),
                layout.state,
                ["Read", "Write"],
                "the models of a lost disk can only be rebuilt from what the input still holds",
            )
        )

    def try_commands(self) -> bool:
        """Whether the service can take commands."""
        topic, cost = self.layout.commands, "`mousse mute` and `mousse accept` have no effect"
        create = partial(self._create, [topic], 1, None, command_log.WISHES)
        return self._try(create, topic, ["Read", "Write"], cost)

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

    def _create_internal(
        self, settings: Settings, inputs: Sequence[Partition]
    ) -> dict[str, Settings]:
        found, known = {}, self._connection.topics()
        for topic, count in Counter(partition.topic for partition in inputs).items():
            for name, view in settings.by_view().items():
                found[internal := internal_topic(settings.name, topic, name)] = view
                if internal not in known:
                    limits = self._connection.config_of(topic, "retention.ms", "max.message.bytes")
                    self._create([internal], count, limits)
        return found

    def _create(
        self,
        topics: Sequence[str],
        partitions: int | None = None,
        config: Mapping[str, str] | None = None,
        wishes: Mapping[str, str] | None = None,
    ) -> None:
        """Create those that are absent. A hosted cluster may refuse any of the `wishes`."""
        entries = list((wishes or {}).items())
        for count in range(len(entries), 0, -1):
            for some in combinations(entries, count):
                with suppress(DeniedError):
                    return self._create_with(topics, partitions, {**(config or {}), **dict(some)})
        return self._create_with(topics, partitions, config)

    def _create_with(
        self, topics: Sequence[str], partitions: int | None, config: Mapping[str, str] | None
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
        if known != set(topics):
            connection.create_topics(topics, partitions, None, config)
        for topic, replicas in connection.replicas(topics).items():
            if replicas < self._of_input:
                log.warning(
                    "%s has fewer replicas than the input (%d, not %d), so it is more easily lost",
                    *(topic, replicas, self._of_input),
                )


def check_nothing_is_copied_twice(
    group: ConsumerGroup, inputs: Sequence[Partition], targets: Sequence[str]
) -> None:
    """Raise if repartitioning would copy the `inputs` again.

    With no journal, only the group's offsets tell how far they have been copied.
    """
    partitions = group.connection.partitions(targets)
    if not group.peek(inputs) and any(end for _, end in group.offset_ranges(partitions).values()):
        raise RunError(
            f"the group {group.name} has no offsets of {inputs[0].topic}, though {targets[0]} "
            'holds copies. Set the offsets, or set delivery.on_lost_offsets = "skip" to copy anew'
        )


def check_nothing_is_left_behind(group: ConsumerGroup, settings: Settings) -> None:
    """Raise if repartitioning or the views were turned off while copied input is unprocessed."""
    plain = {internal_topic(group.name, topic) for topic in settings.topics}
    unread = dict.fromkeys(plain, "delivery.repartition" + " without views" * bool(settings.views))
    if settings.delivery.repartition and not settings.views:
        unread = {}
    if not settings.views:
        stems = tuple(f"{topic}." for topic in plain)
        of_views = {topic for topic in group.connection.topics() if topic.startswith(stems)}
        unread |= dict.fromkeys(of_views - plain, "[views]")
    found = group.peek(group.connection.partitions(unread, missing_ok=True))
    for partition, (first, end) in group.offset_ranges(list(found), committed=False).items():
        if max(first, found[partition].next_offset) < end:
            raise RunError(
                f"{unread[partition.topic]} is off, but {partition} holds input that is not "
                "processed yet. Run once with it on and --until-end, and then turn it off"
            )
