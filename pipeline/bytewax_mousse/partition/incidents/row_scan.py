"""The compiled pass over every row, which stops whenever an incident needs the tracker.

The names of the fields in `FEATURE`, `INCIDENT` and `CLOCK` are part of saved state.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inner
from bytewax_mousse.partition.incidents.recent import (
    FIRST_ROW,
    NO_BLOCK,
    BlockStore,
    remember,
    remember_expected_range,
    widen,
)
from bytewax_mousse.partition.incidents.severity import MOST_SEVERITY
from mousse_connectors.batches import NO_TIME

PLOT_POINTS = 48

COOLDOWN_ROWS = 200  # For this long after a recovery, the detector may still be unlearning.
SETTLE_ROWS = 1440  # For rows without times: a day, at one a minute.
FIRST_UPDATE = 4  # An open incident gets a new record at this age in rows, and at each doubling.
# A row outside the range undoes this many inside it. So a stray value only delays a recovery,
# and a feature that is outside a quarter of the time has not recovered.
RECOVERY_PENALTY = 3
_MOST_DRIFT = 0.5  # As a part of the expected value.
_JITTER_RATE = 0.05  # The weight of an EWMA of an erratic feature's last 20 or so steps.
# A step counts as at most so many times `most_jitter`. So even a wild feature is seen to be calm
# within 50 rows.
_LONGEST_STEP = 4

NO_INCIDENT = -1
NEVER = np.iinfo(np.int64).max

MOVED, FROZEN, MISSING, NEW, ERRATIC = range(5)  # What is wrong with a feature.
UNUSED, OPEN, SETTLED, COOLDOWN = range(4)  # The phases of an incident.
# Why `scan_rows` stops.
QUIET, UPDATED, RECOVERS, SETTLES, COOLDOWN_ENDS, OVERDUE, FULL, RANGES_FULL = range(8)

FEATURE = np.dtype(
    [
        *((name, "<i8") for name in ("column", "fault", "calm", "since_seq", "since_time")),
        *((name, "<f8") for name in ("low", "high", "expected", "spread", "share")),
        *((name, "<f8") for name in ("farthest", "latest", "severity")),
        *((name, "<f8") for name in ("move", "unreturned", "drift")),  # See `_note_jump`.
        *((name, "<f8") for name in ("jitter", "most_jitter")),  # Mean steps, if it is erratic.
        # If the feature left its expected range, `low` and `high` follow that range, widened by
        # `slack`.
        ("slack", "<f8"),  # Otherwise NaN.
        ("band", "<f8", 2),  # The expected range at the latest row, under its saved name.
        ("origin", "<f8"),  # It is taken off the plot, which keeps the digits that matter.
        ("plot", "<f4", (PLOT_POINTS, 3)),  # The value, and its expected range.
    ]
)

INCIDENT = np.dtype(
    [
        *((name, "<i8") for name in ("slot", "phase", "features", "age", "next_update")),
        *((name, "<i8") for name in ("seq", "time", "end_seq", "end_time")),
        *((name, "<i8") for name in ("points", "fixed_points", "stride")),
        ("plot_seq", "<i8", PLOT_POINTS),
        ("plot_time", "<i8", PLOT_POINTS),
        ("next_band", "<f8"),
        ("deadline", "<i8"),  # While it is silent: when to look at it again.
        ("muted_until", "<i8"),  # By `mute_until` or by a command.
        ("silent", "?"),
        ("muted", "?"),
    ]
)

# `now` is a time that two entities in a row have reached, so that one wrong clock cannot set it.
CLOCK = np.dtype([(name, "<i8") for name in ("now", "last_slot", "last_time", "deadline")])


RowValues: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]
"""Values, lows and highs."""


class IncidentTables(NamedTuple):
    """The entity in a slot has `incidents[places[slot]]`, and `features[places[slot]]`."""

    places: NDArray[np.int64]
    incidents: NDArray[Any]
    features: NDArray[Any]
    clocks: NDArray[Any]
    recover_rows: int
    settle_span: int


class RowBatch(NamedTuple):
    """Row i is `values[starts[i]:starts[i + 1]]`. `muted` rows lie in a maintenance window.

    `lows` and `highs` are the expected ranges, laid out like `values`, or empty.
    """

    slots: NDArray[np.int64]
    seqs: NDArray[np.int64]
    times: NDArray[np.int64]
    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    muted: NDArray[np.bool_]
    lows: NDArray[np.float64]
    highs: NDArray[np.float64]


@compiled
def scan_rows(
    table: IncidentTables,
    store: BlockStore,
    expected_ranges: BlockStore,
    batch: RowBatch,
    begin: int,
    stop: int,
) -> tuple[int, int]:
    """Scan the rows from `begin` to `stop`. Returns the first row not scanned, and the reason.

    `OVERDUE`, `FULL` and `RANGES_FULL` are about that row. The other reasons are about the one
    before it.
    """
    clock, places, incidents = table.clocks[0], table.places, table.incidents
    starts, words, floats, _ = store
    for row in range(begin, stop):
        slot, seq = batch.slots[row], batch.seqs[row]
        time, muted = batch.times[row], batch.muted[row]
        if slot != clock["last_slot"]:
            clock["now"] = min(time, clock["last_time"])
        clock["last_slot"], clock["last_time"] = slot, time
        if clock["now"] >= clock["deadline"]:
            return row, OVERDUE
        first, last, place = batch.starts[row], batch.starts[row + 1], places[slot]
        values = batch.values[first:last]
        lows, highs = batch.lows[first:last], batch.highs[first:last]
        is_healthy = place == NO_INCIDENT or incidents[place]["phase"] != OPEN
        if is_healthy and not muted and seq >= FIRST_ROW:
            is_narrow = starts[slot] == NO_BLOCK or words[starts[slot]] < len(values)
            if is_narrow and not widen(store, slot, len(values)):
                return row, FULL
            remember(words, floats, starts[slot], seq, time, values)
            if len(lows) and not remember_expected_range(expected_ranges, slot, seq, lows, highs):
                return row, RANGES_FULL
        if place != NO_INCIDENT:
            why = _step(table, place, seq, time, (values, lows, highs), muted)
            if why != QUIET:
                return row + 1, why
    return stop, QUIET


@inner
def _step(
    table: IncidentTables, place: int, seq: int, time: int, row: RowValues, muted: bool
) -> int:
    incident = table.incidents[place]
    incident["age"] += 1
    if incident["phase"] == COOLDOWN:
        return COOLDOWN_ENDS if incident["age"] >= COOLDOWN_ROWS else QUIET
    features = table.features[place][: incident["features"]]
    reached = min(time, incident["time"])  # One row from the future settles nothing.
    incident["seq"], incident["time"] = seq, time
    away, unrecovered, unsettled, severity = 0, 0, 0, 0.0
    for feature in features:
        value, low, high = _cell(row, feature["column"])
        feature["band"][0], feature["band"][1] = low, high
        away += _is_away(feature, value, low, high, table.recover_rows)
        severity = max(severity, feature["severity"])
        if feature["calm"] < table.recover_rows:
            unrecovered += 1
            unsettled += not _has_lasted(feature, seq, reached, table.settle_span)
    if away or incident["end_seq"] < 0:
        incident["end_seq"], incident["end_time"] = -1 if away else seq, time
    was_silent, incident["silent"] = incident["silent"], False
    if not unrecovered:
        return RECOVERS
    if incident["phase"] == SETTLED:
        return QUIET
    _plot(incident, features, row)
    if away and not unsettled and not muted and incident["age"] >= table.recover_rows:
        return SETTLES
    muted = muted or NO_TIME < reached < incident["muted_until"]
    # An incident that is recovering as its window closes stays muted.
    if muted != incident["muted"] and (muted or away):
        incident["muted"] = muted
        return UPDATED
    due = away and incident["age"] >= incident["next_update"]
    return UPDATED if due or was_silent or severity >= incident["next_band"] else QUIET


@inner
def _cell(row: RowValues, column: int) -> tuple[float, float, float]:
    values, lows, highs = row
    value = values[column] if column < len(values) else np.nan
    return (value, lows[column], highs[column]) if column < len(lows) else (value, np.nan, np.nan)


@inner
def _is_away(feature: Any, value: float, least: float, most: float, recover_rows: int) -> bool:
    """Take a feature's next value, and return whether it is still away from normal.

    A gap says nothing about a feature that moved or froze.
    """
    if not np.isfinite(value):
        if feature["fault"] != NEW:
            return bool(feature["fault"] == MISSING and feature["calm"] == 0)
        value = 0.0
    if feature["fault"] == MISSING:
        feature["calm"], feature["latest"] = recover_rows, value
        return False
    expected = _update_normal_range(feature, value, least, most)
    low, high = feature["low"], feature["high"]
    away = not (low <= value <= high or low <= value - feature["drift"] <= high)
    if feature["fault"] == FROZEN:  # A coarse gauge repeats itself often, even when it is well.
        away = value == feature["latest"] and feature["calm"] == 0
    elif feature["fault"] == ERRATIC:  # Most of its values may be as near as ever.
        step = min(abs(value - feature["latest"]), _LONGEST_STEP * feature["most_jitter"])
        feature["jitter"] += _JITTER_RATE * (step - feature["jitter"])
        away = feature["jitter"] > feature["most_jitter"]
    feature["latest"] = value
    calm = feature["calm"] - RECOVERY_PENALTY if away else feature["calm"] + 1
    feature["calm"] = min(max(calm, 0), recover_rows + RECOVERY_PENALTY)
    size = min(abs(value - expected) / feature["spread"], MOST_SEVERITY)
    if away and size > feature["severity"] and not least <= value <= most:
        feature["severity"], feature["farthest"], feature["expected"] = size, value, expected
    return bool(away)


@inner
def _update_normal_range(feature: Any, value: float, least: float, most: float) -> float:
    """Make the normal range follow the expected range, `least` to `most`. Returns its centre.

    A feature whose faulty value lay within the expected range keeps a fixed normal range and
    expected value instead. That lasts until the expected range has moved away from the faulty
    value.
    """
    alarming = feature["origin"] + feature["move"]
    is_fixed = np.isnan(feature["slack"])
    if is_fixed and feature["fault"] == MOVED and (alarming < least or alarming > most):
        feature["slack"], feature["drift"], is_fixed = 0.0, 0.0, False
    if is_fixed:
        _note_jump(feature, value)
        return float(feature["expected"])
    if least <= most:
        feature["low"], feature["high"] = least - feature["slack"], most + feature["slack"]
    return float(feature["low"] / 2 + feature["high"] / 2)


@inner
def _note_jump(feature: Any, value: float) -> None:
    """A feature that jumps back by as much as it moved is normal where it lands.

    Over a long incident, its daily cycle may have taken it far from what was expected at first.
    """
    jump, size = value - feature["latest"], abs(feature["move"])
    width = feature["high"] - feature["low"]  # Noise jumps less far.
    if abs(jump) > max(size / 2, width):
        feature["unreturned"] += jump
        drift = value - feature["expected"]
        is_back = abs(feature["unreturned"]) <= min(size / 3, width / 2)
        is_likely = abs(drift) <= _MOST_DRIFT * abs(feature["expected"])
        feature["drift"] = drift if is_back and is_likely else 0.0


@inner
def _has_lasted(feature: Any, seq: int, time: int, span: int) -> bool:
    if time == NO_TIME or feature["since_time"] == NO_TIME:
        return bool(seq - feature["since_seq"] >= SETTLE_ROWS)
    return float(time) - float(feature["since_time"]) >= span


@inner
def _plot(incident: Any, features: NDArray[Any], row: RowValues) -> None:
    """Add a point every `stride` rows. A full plot drops every other one since the alarm."""
    if incident["age"] % incident["stride"]:
        return
    if incident["points"] == PLOT_POINTS:
        incident["points"] = incident["fixed_points"]
        incident["stride"] *= 2
        for old in range(incident["fixed_points"] + 1, PLOT_POINTS, 2):
            new = incident["points"]
            incident["plot_seq"][new] = incident["plot_seq"][old]
            incident["plot_time"][new] = incident["plot_time"][old]
            for feature in features:
                for line in range(3):
                    feature["plot"][new, line] = feature["plot"][old, line]
            incident["points"] += 1
    new = incident["points"]
    incident["plot_seq"][new], incident["plot_time"][new] = incident["seq"], incident["time"]
    for feature in features:
        for line, value in enumerate(_cell(row, feature["column"])):
            feature["plot"][new, line] = value - feature["origin"]
    incident["points"] += 1
