"""The settings of `mousse run` alone: the tables [output], [delivery], [cluster] and [metrics]."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct


class OutputSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What the output topics hold."""

    changes_format: Annotated[
        Literal["arrow", "json"],
        Meta(
            description="The encoding of changes and incidents. Residuals and rejects are always "
            "Arrow."
        ),
    ] = "arrow"
    residual_vector: Annotated[
        bool,
        Meta(description="Whether each residual record also holds every feature's own residual."),
    ] = False
    max_message_bytes: Annotated[
        int,
        Meta(
            ge=4096,
            le=100_000_000,
            description="The size of the largest message of residuals or rejects. If the topic's "
            "limit is lower, that applies.",
        ),
    ] = 900_000


class DeliverySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where reading starts, and how results are committed and models saved."""

    guarantee: Annotated[
        Literal["exactly-once", "at-least-once"],
        Meta(
            description="Use `at-least-once` for brokers without transactions. A crash may then "
            "repeat some output."
        ),
    ] = "exactly-once"
    start: Annotated[
        str,
        Meta(
            description="Where the first run under a name starts to read: `earliest`, `latest` "
            "or an ISO 8601 time."
        ),
    ] = "earliest"
    on_lost_offsets: Annotated[
        Literal["stop", "skip"],
        Meta(
            description="What to do if unread input has been deleted, or if it is not known how "
            "far the output has come. `skip` carries on, although output may be lost or "
            "repeated."
        ),
    ] = "stop"
    repartition: Annotated[
        bool,
        Meta(
            description="Whether to copy the input into an internal topic that is keyed by "
            "entity. Use it if the input is not."
        ),
    ] = False
    commit_seconds: Annotated[
        float,
        Meta(
            gt=0,
            le=10,
            description="How long a partition's messages are gathered into one batch. A longer "
            "time saves CPU, but delays alarms.",
        ),
    ] = 0.1
    snapshot_seconds: Annotated[
        float,
        Meta(
            ge=0.1,
            le=86_400,
            description="The time between checkpoints of the models. After a crash, up to this "
            "much input is replayed.",
        ),
    ] = 60
    state_topic: Annotated[
        bool,
        Meta(
            description="Whether to copy checkpoints to the changelog topic, `<name>.state`. "
            "This works only with `exactly-once`."
        ),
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

    workers: Annotated[
        int,
        Meta(ge=1, description="The number of worker threads in each process."),
    ] = 1
    processes: Annotated[
        int,
        Meta(ge=1, description="The number of processes to start on this machine."),
    ] = 1
    addresses: Annotated[
        tuple[str, ...],
        Meta(
            description="The `host:port` of each process of a cluster, in the order of their ids."
        ),
    ] = ()
    process_id: Annotated[
        int | None,
        Meta(description="This process's position in `addresses`, counted from 0."),
    ] = None
    pod_name: Annotated[
        str | None,
        Meta(
            description="The name of this pod in a StatefulSet. The number at its end is used as "
            "`process_id`."
        ),
    ] = None
    shared_state_dir: Annotated[
        bool,
        Meta(
            description="Whether all processes in `addresses` share one state folder. Set it "
            "only if file locks do not work between their machines."
        ),
    ] = False


class MetricsSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The HTTP server of `/metrics`, `/live` and `/ready`."""

    host: Annotated[
        str,
        Meta(description="The address on which metrics and health probes are served."),
    ] = "127.0.0.1"
    port: Annotated[
        int | None,
        Meta(
            description="The port for metrics and health probes. If unset, it is 9464 if that is "
            "free. 0 picks any free port. With `cluster.processes`, process N adds N to the "
            "port."
        ),
    ] = None
