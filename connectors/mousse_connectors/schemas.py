"""The four output records, and their encoding as self-contained Arrow IPC streams.

The schemas are public: a field may be added, but none is removed, renamed or retyped. To add one to
a nested struct would retype the column that holds it, so new facts are columns of their own.
"""

from dataclasses import dataclass, field

import pyarrow as pa

SCHEMA_VERSION = 1

TIME = pa.timestamp("ns", tz="UTC")

FEATURE = pa.struct(
    [
        ("name", pa.string()),
        ("share", pa.float64()),
        ("observed", pa.float64()),
        ("expected", pa.float64()),
    ]
)

# What some of a record's features were compared with, and what was counted for them.
RELATION = pa.struct([("feature", pa.string()), ("partners", pa.list_(pa.string()))])
COUNT = pa.struct(
    [
        ("feature", pa.string()),
        ("kind", pa.string()),
        *((name, pa.float64()) for name in ("numerator", "denominator", "seconds")),
        ("unit", pa.string()),
    ]
)
_EXPLANATION = [
    ("relations", pa.list_(RELATION)),
    ("counts", pa.list_(COUNT)),
    ("cause", pa.string()),
]

# Every record names the input message that caused it. Replay suppression rests on that.
_POSITION = [("topic", pa.string()), ("partition", pa.int32()), ("offset", pa.int64())]


def _schema(record: str, fields: list[tuple[str, pa.DataType]]) -> pa.Schema:
    metadata = {"mousse.record": record, "mousse.schema_version": str(SCHEMA_VERSION)}
    return pa.schema(fields, metadata=metadata)


RESIDUALS = _schema(
    "residual",
    [
        *_POSITION,
        ("entity", pa.string()),
        ("seq", pa.int64()),
        ("time", TIME),
        ("status", pa.string()),
        ("residual", pa.float32()),
        ("score", pa.float32()),
        ("threshold", pa.float32()),
        ("leaves", pa.int32()),
        ("observed", pa.int32()),
    ],
)

RESIDUALS_WITH_VECTOR = RESIDUALS.append(
    pa.field("residual_vector", pa.map_(pa.string(), pa.float32()))
)

CHANGES = _schema(
    "change",
    [
        ("id", pa.string()),
        *_POSITION,
        ("entity", pa.string()),
        ("seq", pa.int64()),
        ("time", TIME),
        ("onset_seq", pa.int64()),
        ("onset_time", TIME),
        ("kind", pa.string()),
        ("score", pa.float32()),
        ("threshold", pa.float32()),
        ("features", pa.list_(FEATURE)),
        *_EXPLANATION,
    ],
)

MOVED_FEATURE = pa.struct(
    [
        *FEATURE,
        ("spread", pa.float64()),
        ("latest", pa.float64()),
        ("fault", pa.string()),
        *((name, pa.list_(pa.float64())) for name in ("plot", "plot_low", "plot_high")),
    ]
)

INCIDENTS = _schema(
    "incident",
    [
        ("id", pa.string()),
        *_POSITION,
        ("entity", pa.string()),
        ("revision", pa.int32()),
        ("state", pa.string()),
        ("severity", pa.float32()),
        ("band", pa.string()),
        ("muted", pa.bool_()),
        ("kind", pa.string()),
        ("changes", pa.int32()),
        ("seq", pa.int64()),
        ("time", TIME),
        ("onset_seq", pa.int64()),
        ("onset_time", TIME),
        ("end_seq", pa.int64()),
        ("end_time", TIME),
        ("features", pa.list_(MOVED_FEATURE)),
        ("plot_seq", pa.list_(pa.int64())),
        ("plot_seconds", pa.list_(pa.float64())),
        *_EXPLANATION,
        ("tags", pa.map_(pa.string(), pa.string())),
        ("also_open", pa.list_(pa.string())),
    ],
)

NO_INCIDENTS = pa.RecordBatch.from_pylist([], INCIDENTS)

REJECTS = _schema(
    "reject",
    [
        *_POSITION,
        ("key", pa.binary()),
        ("value", pa.binary()),
        ("reason", pa.string()),
    ],
)


@dataclass(frozen=True, slots=True)
class Outputs:
    """All that one partition's input below `next_offset` has newly caused, each in offset order."""

    topic: str
    partition: int
    next_offset: int
    residuals: pa.RecordBatch
    changes: pa.RecordBatch
    rejects: pa.RecordBatch
    incidents: pa.RecordBatch = field(default_factory=lambda: NO_INCIDENTS)


def encode(batch: pa.RecordBatch) -> bytes:
    """One message's value: an IPC stream that carries its own schema."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())
