"""The statistics that a processor reports."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Stats:
    """Counts since the state began. `warming`, `live` and the last two are as of now."""

    messages: int
    empty: int  # Sound messages with no record, such as deletes.
    observations: int
    changes: int
    warming: int
    live: int
    expired: int
    evicted: int
    forgotten: int  # By tombstones.
    late: int
    out_of_order: int
    refused_values: int  # Left out at a limit on features.
    rejects: dict[str, int]
    nbytes: int
    open_incidents: dict[str, int]  # By band, or "muted".


@dataclass(frozen=True, slots=True)
class EntitySummary:
    """`seen` counts observations, `warmup_rows` how many the warm-up takes."""

    name: str
    seen: int
    warming: bool
    warmup_rows: int
    features: int
    leaves: int
    nbytes: int
    last_time: int | None
