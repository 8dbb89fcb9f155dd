"""What the streams around the `detect` operator hold."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from mousse_connectors.batches import Headers


class KafkaMessage(msgspec.Struct, gc=False):
    """A message of `KafkaSource`. `time` is its timestamp, in nanoseconds since the epoch.

    Before `detect`, you may make the `key` a str, and the `value` anything that `detect` takes.
    """

    key: Any
    value: Any
    topic: str
    partition: int
    offset: int
    time: int | None = None
    headers: Headers = None

    def replace(self, **changes: Any) -> "KafkaMessage":
        """A copy with these fields changed."""
        return msgspec.structs.replace(self, **changes)


@dataclass(frozen=True, slots=True)
class Residual:
    """The verdict on one item. Times are nanoseconds since the epoch, if the item had one."""

    entity: str
    seq: int
    time: int | None
    status: str
    residual: float
    score: float
    threshold: float
    leaves: int
    observed: int


@dataclass(frozen=True, slots=True)
class Feature:
    """A feature's part in a change. A vector's features are named by their index.

    `index` is -1 where the model had no part in the change, as in a silence.
    """

    name: str
    index: int
    share: float
    observed: float
    expected: float


@dataclass(frozen=True, slots=True)
class Change:
    """One event. `features` come largest share first, and `id` is the same on a replay."""

    id: str
    entity: str
    seq: int
    time: int | None
    onset_seq: int
    onset_time: int | None
    kind: str
    score: float
    threshold: float
    features: tuple[Feature, ...]
    cause: str | None = None
    relations: list[dict[str, Any]] | None = field(default=None, hash=False)
    counts: list[dict[str, Any]] | None = field(default=None, hash=False)


@dataclass(frozen=True, slots=True)
class Reject:
    """An item that could not be used. Its entity's model is untouched."""

    entity: str
    value: Any
    reason: str


@dataclass(frozen=True, slots=True)
class MovedFeature:
    """A feature's part in an incident. `observed` is the farthest that it went."""

    name: str
    share: float
    observed: float
    expected: float
    spread: float
    latest: float
    fault: str


@dataclass(frozen=True, slots=True)
class Incident:
    """One step of an incident. All of its steps share the `id` of the change that opened it."""

    id: str
    entity: str
    revision: int
    state: str
    severity: float
    band: str
    muted: bool
    kind: str
    changes: int
    seq: int
    time: int | None
    onset_seq: int
    onset_time: int | None
    end_seq: int | None
    end_time: int | None
    features: tuple[MovedFeature, ...]
    cause: str | None = None
    relations: list[dict[str, Any]] | None = field(default=None, hash=False)
    counts: list[dict[str, Any]] | None = field(default=None, hash=False)
    tags: dict[str, str] | None = field(default=None, hash=False)
    also_open: list[str] | None = field(default=None, hash=False)
