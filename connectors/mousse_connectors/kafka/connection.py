"""How to reach a cluster: the one place that makes clients, and what can be asked of its topics."""

import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AclOperation,
    AdminClient,
    ClusterMetadata,
    ConfigResource,
    NewTopic,
    TopicDescription,
    TopicMetadata,
)

from mousse_connectors.errors import DeniedError, InputError, TransportError
from mousse_connectors.kafka.embedded import CLUSTER_ID_PREFIX
from mousse_connectors.kafka.retries import ATTEMPT_SECONDS, REQUEST_SECONDS, failure, with_retries

Client = TypeVar("Client", Producer, Consumer, AdminClient)

_SECRET = re.compile(
    r"password|secret|token$|passphrase|\.pem$|jaas|oauthbearer\.config|user\.info"
)

_DEFAULTS: dict[str, Any] = {
    "client.id": "mousse",
    "log_level": 0,  # librdkafka logs every failed attempt to connect. We say what matters, once.
    "reconnect.backoff.max.ms": 2000,
}

_MOST_LISTED = 8

_PROPAGATION_SECONDS = 2.0
"""Brokers learn of a new topic one by one, so a topic must be missing for this long."""

# How a hosted cluster turns down a compacted topic, or one beyond its quota.
_CREATION_REFUSED = {
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_PARTITIONS,
    KafkaError.POLICY_VIOLATION,
}

# Errors that waiting does not fix, with what to look at.
_REFUSALS = {
    KafkaError._AUTHENTICATION: "check kafka.sasl.username, sasl.password and sasl.mechanism",
    KafkaError._SSL: "check kafka.security.protocol and kafka.ssl.ca.location",
}


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}:{self.number}"

    def at(self, offset: int, metadata: str = "") -> TopicPartition:
        return TopicPartition(self.topic, self.number, offset, metadata)


def redact(text: str, properties: Mapping[str, str]) -> str:
    """`text` without the value of any of these client properties that is a secret."""
    for name, value in properties.items():
        if value and _SECRET.search(name):
            text = re.sub(rf"(?<!\w){re.escape(value)}(?!\w)", "[hidden]", text)
    return text


def offsets_at(
    consumer: Consumer, partitions: Sequence[Partition], milliseconds: int
) -> dict[Partition, int]:
    """Each partition's first offset from that timestamp on, or -1. It asks each broker once.

    `OFFSET_BEGINNING` and `OFFSET_END` ask for the first offset that is kept, and for the end.
    """

    def ask() -> dict[Partition, int]:
        asked = [each.at(milliseconds) for each in partitions]
        answers = consumer.offsets_for_times(asked, timeout=ATTEMPT_SECONDS) if asked else []
        for answer in answers:
            if answer.error or (milliseconds < 0 and answer.offset < 0):
                raise KafkaException(answer.error or KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
        return {Partition(each.topic, each.partition): each.offset for each in answers}

    def refresh() -> None:
        for topic in {each.topic for each in partitions}:
            consumer.list_topics(topic, ATTEMPT_SECONDS)

    return with_retries(f"find the offsets of {listed(partitions)}", ask, refresh)


def offset_ranges(
    consumer: Consumer, partitions: Sequence[Partition]
) -> dict[Partition, tuple[int, int]]:
    """The first offset that is still kept, and the end of what the consumer may read."""
    firsts, ends = (offsets_at(consumer, partitions, at) for at in (OFFSET_BEGINNING, OFFSET_END))
    return {each: (firsts[each], ends[each]) for each in partitions}


def listed(items: Sequence[object]) -> str:
    """Partitions or the like for a message, cut short if they are many."""
    more = len(items) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + f" and {more:,} more" * (more > 0)


class Connection:
    """Brokers and librdkafka properties. Its methods raise `TransportError` or `InputError`."""

    def __init__(self, brokers: str, properties: Mapping[str, str] | None = None) -> None:
        self.brokers = brokers
        self._properties = dict(properties or {})
        self._errors: dict[int, str] = {}
        self._embedded: bool | None = None

    def producer(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> Producer:
        """A client with the user's properties laid over `defaults`, and `fixed` over both."""
        return self._client(Producer, defaults, fixed)

    def consumer(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> Consumer:
        """Like `producer`. It reads committed messages only, and commits nothing by itself."""
        quick = {
            "isolation.level": "read_committed",
            "fetch.queue.backoff.ms": 10,  # At the default of 1 s, a backlog is read in fits.
            "queued.max.messages.kbytes": 16_384,
        }
        manual = {"enable.auto.commit": False, "enable.auto.offset.store": False}
        return self._client(Consumer, {**quick, **defaults}, {**manual, **fixed})

    def partitions(
        self, topics: Iterable[str], *, missing_ok: bool = False, timeout: float = REQUEST_SECONDS
    ) -> list[Partition]:
        """Every partition of `topics`, sorted. Asking does not create a topic."""
        wanted = set(topics)
        known = self._await_topics(set() if missing_ok else wanted, _PROPAGATION_SECONDS, timeout)
        found = []
        for topic in sorted(wanted):
            if topic in known:
                found += [Partition(topic, number) for number in sorted(known[topic].partitions)]
            elif not missing_ok:
                close = get_close_matches(topic, known, n=1)
                hint = f"did you mean {close[0]}?" if close else "create it, or check its name"
                raise InputError(
                    f"the topic {topic} does not exist at {self.brokers}, "
                    f"or this user may not see it; {hint}"
                )
        return found

    def topics(self) -> list[str]:
        """All that this user may see."""
        return list(self._metadata(REQUEST_SECONDS).topics)

    def is_embedded(self) -> bool:
        """Whether this is the broker of `embedded_broker`, which lacks the admin requests."""
        if self._embedded is None:
            cluster = self._metadata(REQUEST_SECONDS).cluster_id or ""
            self._embedded = cluster.startswith(CLUSTER_ID_PREFIX)
        return self._embedded

    def topic_ids(self, topics: Collection[str]) -> dict[str, str]:
        """Each topic's id, which differs if it is created again.

        It is empty if brokers have none.
        """
        ids = {topic: str(about.topic_id) for topic, about in self._describe(topics).items()}
        return {topic: ids[topic] if ids.get(topic, "").strip("A") else "" for topic in topics}

    def replicas(self, topics: Collection[str]) -> dict[str, int]:
        """How many copies each topic has of its least copied partition."""
        return {
            topic: min(len(partition.replicas) for partition in about.partitions)
            for topic, about in self._describe(topics).items()
        }

    def lacks(self, topic: str, operations: Iterable[str]) -> list[str]:
        """Which of these operations, such as "Read", this user is known not to be allowed."""
        about = self._describe([topic], include_authorized_operations=True).get(topic)
        allowed = about and about.authorized_operations
        return [
            each for each in operations if allowed and AclOperation[each.upper()] not in allowed
        ]

    def config_of(self, topic: str, *names: str) -> dict[str, str]:
        """The named entries of a topic's configuration. It needs the ACL DescribeConfigs."""
        if self.is_embedded():
            return {}
        resource = ConfigResource(ConfigResource.Type.TOPIC, topic)
        config = with_retries(
            f"read the configuration of the topic {topic}",
            lambda: self._admin.describe_configs([resource])[resource].result(),
        )
        return {name: config[name].value for name in names if name in config}

    def create_topics(
        self,
        topics: Iterable[str],
        partitions: int | None = None,
        replicas: int | None = None,
        config: Mapping[str, str] | None = None,
    ) -> None:
        """Create those that are absent, with the broker's defaults for what is not given."""
        known = self._metadata(REQUEST_SECONDS).topics
        absent = [topic for topic in topics if topic not in known]
        if not absent:
            return
        if self.is_embedded():
            for topic in absent:  # It makes a topic when asked about it.
                self._admin.list_topics(topic, timeout=REQUEST_SECONDS)
            return
        shape = partitions or -1, replicas or -1
        wanted = [NewTopic(topic, *shape, config=dict(config or {})) for topic in absent]
        answers = self._admin.create_topics(wanted, request_timeout=REQUEST_SECONDS)
        for topic, answer in answers.items():
            refusal = answer.exception()
            code = refusal and refusal.args[0].code()
            if refusal and code in _CREATION_REFUSED:
                raise DeniedError(f"cannot create the topic {topic}: {refusal.args[0].str()}")
            if refusal and code != KafkaError.TOPIC_ALREADY_EXISTS:
                raise failure(f"create the topic {topic}", refusal.args[0], "; create it yourself")
        if set(absent) - self._await_topics(set(absent), REQUEST_SECONDS, REQUEST_SECONDS).keys():
            raise TransportError(f"the new topics {', '.join(absent)} did not appear in time")

    def _await_topics(
        self, wanted: set[str], seconds: float, timeout: float
    ) -> dict[str, TopicMetadata]:
        """All topics, once the `wanted` are among them or the `seconds` are over."""
        deadline = time.monotonic() + seconds
        while True:
            known = self._metadata(timeout).topics
            if wanted <= known.keys() or time.monotonic() > deadline:
                return known
            time.sleep(0.05)

    @cached_property
    def _admin(self) -> AdminClient:
        errors = self._errors  # The callback must not hold `self`, or the client never ends.
        note = {"error_cb": lambda error: errors.update({error.code(): error.str()})}
        return self._client(AdminClient, {}, note)

    def _describe(self, topics: Collection[str], **options: bool) -> dict[str, TopicDescription]:
        if not topics or self.is_embedded():
            return {}
        asked = TopicCollection(list(topics))

        def describe() -> dict[str, TopicDescription]:
            found = self._admin.describe_topics(asked, request_timeout=ATTEMPT_SECONDS, **options)
            return {topic: answer.result() for topic, answer in found.items()}

        return with_retries(f"describe the topic {', '.join(topics)}", describe, self._refresh)

    def _refresh(self) -> None:
        self._admin.list_topics(timeout=ATTEMPT_SECONDS)

    def _metadata(self, timeout: float) -> ClusterMetadata:
        self._admin.poll(0)
        self._errors.clear()
        deadline = time.monotonic() + timeout
        attempt = 1.0  # Short at first, so that a refusal is reported at once.
        while (left := deadline - time.monotonic()) > 0 and not _REFUSALS.keys() & self._errors:
            try:
                return self._admin.list_topics(timeout=min(attempt, left))
            except KafkaException:
                self._admin.poll(0.1)
                attempt *= 2
        raise TransportError(redact(self._why_unreachable(), self._properties))

    def _why_unreachable(self) -> str:
        for code, advice in _REFUSALS.items():
            if code in self._errors:
                return f"cannot log in to Kafka at {self.brokers}: {self._errors[code]}; {advice}"
        self._errors.pop(KafkaError._ALL_BROKERS_DOWN, None)
        cause = next(iter(self._errors.values()), "no answer")
        return (
            f"cannot reach a Kafka broker at {self.brokers}: {cause}; "
            "check the address, and that kafka.security.protocol fits the listener"
        )

    def _client(
        self, kind: type[Client], defaults: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> Client:
        properties = {"bootstrap.servers": self.brokers, **self._properties, **fixed}
        if not properties.keys() & {"debug", "log_level"}:
            properties["log.queue"] = True  # Which nobody reads: even at level 0, some would print.
        try:
            return kind({**_DEFAULTS, **defaults, **properties})
        except KafkaException as error:
            problem = redact(error.args[0].str(), self._properties)
            raise InputError(f"bad Kafka property: {problem}") from None
