"""Several processes may write one series of an entity, each with a counter of its own.

Each writer but the first has a *twin* of the series, which comes before the series in the entity's
list. Their rates are added up, and their gauges are averaged. A writer that an observation lacks
counts with its last value for as long as its next reading is not overdue.
"""

import math
from typing import Any

from bytewax_mousse.partition.assemble.series_index import GAUGE
from bytewax_mousse.partition.compiled import inner
from bytewax_mousse.partition.read.series import DELTA
from mousse_connectors.batches import NO_TIME

_OVERDUE_STEPS = 1.5
_FIRST_STEP = 60.0  # OpenTelemetry's default, in seconds, until a writer has shown its own.


@inner
def has_twins(head: Any, series: Any, key: Any) -> bool:
    return bool(series["twin"] or key["merged_in"] == head["closings"])


@inner
def merge(head: Any, series: Any, key: Any, value: float, present: bool, time: int) -> None:
    """Add one writer's value to those of the others, which the key holds."""
    if key["merged_in"] != head["closings"]:
        key["merged_in"], key["youngest"] = head["closings"], NO_TIME
        key["total"], key["writers"], key["any_present"] = 0.0, 0, False
    counts = present or not math.isnan(value)
    if counts:
        series["given"] = value
    elif not (series["declared"] == DELTA and key["binned"]):
        step = series["step"] if math.isfinite(series["step"]) else _FIRST_STEP
        # A writer that appeared after this one's last reading has probably taken its place.
        counts = float(time) - float(series["time"]) <= _OVERDUE_STEPS * step * 1e9
        counts &= key["youngest"] < series["time"]
    if counts:
        key["total"] += series["given"]
        key["writers"] += 1
    key["any_present"] |= present
    key["youngest"] = max(key["youngest"], series["born"])


@inner
def merged_value(series: Any, key: Any) -> float:
    is_rate = key["kind"] != GAUGE or series["declared"] == DELTA
    if not (key["writers"] and (key["any_present"] or series["declared"] == DELTA)):
        return math.nan
    return float(key["total"] if is_rate else key["total"] / key["writers"])
