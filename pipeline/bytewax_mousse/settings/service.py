"""The settings of `mousse run` alone: the tables [output], [delivery], [cluster] and [metrics]."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct


class OutputSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What the output topics hold."""

    changes_format: Annotated[
        Literal["arrow", "json"],
        Meta(description="Encoding of changes and incidents."),
    ] = "arrow"
    residual_vector: Annotated[
        bool, Meta(description="Add each feature's residual to every row.")
    ] = False
    max_message_bytes: Annotated[
        int,
        Meta(
            ge=4096,
            le=100_000_000,
            description="The largest message of residuals or rejects, if the topic allows it.",
        ),
    ] = 900_000


class DeliverySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where reading starts, and how results are committed and models saved."""

    guarantee: Annotated[
        Literal["exactly-once", "at-least-once"],
        Meta(description="`at-least-once` is for brokers without transactions."),
    ] = "exactly-once"
    start: Annotated[
        str,
        Meta(
            description="Where the first run under a name starts: `earliest`, `latest` "
            "or an ISO 8601 time."
        ),
    ] = "earliest"
    on_lost_offsets: Annotated[
        Literal["stop", "skip"],
        Meta(
            description="What to do when unread input is gone, or the output's position is unknown."
        ),
    ] = "stop"
    repartition: Annotated[
        bool,
        Meta(description="Re-key the input by entity through an internal topic."),
    ] = False
    commit_seconds: Annotated[
        float,
        Meta(gt=0, le=10, description="How long a partition's messages gather into one batch."),
    ] = 0.1
    snapshot_seconds: Annotated[
        float,
        Meta(
            ge=0.1,
            le=86_400,
            description="Time between snapshots of the models.",
        ),
    ] = 60
    state_topic: Annotated[
        bool,
        Meta(description="Copy each snapshot to `<name>.state`. It needs `exactly-once`."),
    ] = True

    def __post_init__(self) -> None:
        self.start_at()

    def start_at(self) -> Literal["earliest", "latest"] | datetime:
        """`start`, parsed. A time without a zone is UTC."""
        if self.start == "earliest":
            return "earliest"
        if self.start == "latest":
            return "latest"
        try:
            time = datetime.fromisoformat(self.start)
        except ValueError:
            raise ValueError(
                f"start is {self.start!r}, but must be earliest, latest or a time "
                "such as 2025-03-01T12:00:00Z"
            ) from None
        return time if time.tzinfo else time.replace(tzinfo=UTC)


class ClusterSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How many workers share the partitions, and where they run."""

    workers: Annotated[int, Meta(ge=1, description="Worker threads in each process.")] = 1
    processes: Annotated[int, Meta(ge=1, description="Processes to start on this machine.")] = 1
    addresses: Annotated[
        tuple[str, ...],
        Meta(description="`host:port` of every process of a cluster, in order of process id."),
    ] = ()
    process_id: Annotated[
        int | None, Meta(description="This process's place in `addresses`, from 0.")
    ] = None
    pod_name: Annotated[
        str | None,
        Meta(description="A StatefulSet pod's name. Its ordinal is taken as `process_id`."),
    ] = None
    shared_state_dir: Annotated[
        bool,
        Meta(
            description="All `addresses` share one state folder. Needed only if its locks are not"
            " shared."
        ),
    ] = False


class MetricsSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The HTTP server of `/metrics`, `/live` and `/ready`."""

    host: Annotated[str, Meta(description="Address that the server binds.")] = "127.0.0.1"
    port: Annotated[
        int | None,
        Meta(
            description="Its port; 0 takes any free one. Unset, it is 9464 if that is free. "
            "With `cluster.processes`, process N adds N."
        ),
    ] = None
