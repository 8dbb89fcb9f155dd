"""The numbers of a partition's incidents, as compiled code reads them.

The names of the fields in `FEATURE`, `INCIDENT` and `CLOCK` are part of saved state.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import inlined

PLOT_POINTS = 48
NO_INCIDENT = -1
NO_COLUMN = 2**40  # Of a feature that the entity no longer has.

MOVED, FROZEN, MISSING, NEW, ERRATIC = range(5)  # What is wrong with a feature.
UNUSED, OPEN, SETTLED, COOLDOWN = range(4)  # The phases of an incident.
# What is due to happen to it.
QUIET, UPDATED, RECOVERS, EXPIRES, SETTLES, RELAPSES, COOLDOWN_ENDS = range(7)

FEATURE = np.dtype(
    [
        *((name, "<i8") for name in ("column", "since_seq", "since_time", "farthest_seq")),
        *((name, "<i4") for name in ("fault", "calm")),
        ("is_count", "<i2"),
        ("is_clear", "<i2"),  # Whether its move is one that neither noise nor routine would make.
        *((name, "<i4") for name in ("missed", "patience")),  # In rows with no value for it.
        ("ceiling", "<f4"),  # The highest severity that the rules allow it to cause.
        *((name, "<f8") for name in ("low", "high", "expected", "spread", "share", "scale")),
        *((name, "<f8") for name in ("farthest", "latest", "weight")),  # The weight is its highest.
        ("told", "<f8"),  # How far off it had been at the last record.
        *((name, "<f8") for name in ("move", "unreturned", "drift")),  # See `recovery._note_jump`.
        *((name, "<f8") for name in ("jitter", "most_jitter")),  # Mean steps, if it is erratic.
        # If the feature left its expected range, `low` and `high` follow that range, widened by
        # `slack`.
        ("slack", "<f8"),  # Otherwise NaN.
        ("peer", "<i8"),  # See `normal.peer_of`. Without one, `peer_gap` is 0.
        *((name, "<f8") for name in ("peer_slope", "peer_intercept", "peer_gap", "peer_share")),
        ("accepted", "<f8"),  # Its value when the incident settled.
        ("origin", "<f8"),  # It is taken off the plot, which keeps the digits that matter.
        ("line", "<f4", PLOT_POINTS),
    ]
)

INCIDENT = np.dtype(
    [
        *((name, "<i8") for name in ("slot", "phase", "features", "age", "next_update")),
        ("next", "<i8"),  # The place of the entity's next later incident.
        ("due", "<i8"),
        ("width", "<i8"),  # How many features the entity had at the onset.
        *((name, "<i8") for name in ("seq", "time", "end_seq", "end_time")),
        ("calm_needed", "<i8"),  # Rows, if it is more than `recover_rows`.
        # After a recovery: until which row it watches for the fault, and when it saw that again.
        *((name, "<i8") for name in ("watch_until", "relapse_seq", "relapse_time")),
        ("breadth_until", "<i8"),  # The entity's excess adds to `breadth` before this row.
        *((name, "<f8") for name in ("background", "breadth", "persistence", "routine")),
        *((name, "<f8") for name in ("score", "severity", "next_band")),
        ("points", "<i8"),
        ("plot_seq", "<i8", PLOT_POINTS),
        ("plot_time", "<i8", PLOT_POINTS),
        ("deadline", "<i8"),  # While it is silent: when to look at it again.
        ("muted_until", "<i8"),  # By `mute_until` or by a command.
        ("silent", "?"),
        ("muted", "?"),
    ]
)

# `now` is a time that two entities in a row have reached, so that one wrong clock cannot set it.
CLOCK = np.dtype([(name, "<i8") for name in ("now", "last_slot", "last_time", "deadline")])

RowValues: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]
"""A row's values, and the lows and highs of their expected ranges, which may be empty."""


class IncidentTables(NamedTuple):
    """An entity's first incident is `incidents[places[slot]]`, with `features[places[slot]]`.

    `bands` holds the plots of the expected ranges, in the shape (places, features, points, 2). It
    is empty until some incident has one.
    """

    places: NDArray[np.int64]
    incidents: NDArray[Any]
    features: NDArray[Any]
    bands: NDArray[np.float32]
    clocks: NDArray[Any]
    recover_rows: int
    settle_span: int


@inlined
def cell(row: RowValues, column: int) -> tuple[float, float, float]:
    values, lows, highs = row
    value = values[column] if column < len(values) else np.nan
    return (value, lows[column], highs[column]) if column < len(lows) else (value, np.nan, np.nan)
