"""The compiled pass over every row, which stops whenever an incident needs the tracker."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inner
from bytewax_mousse.partition.incidents import long_run, plot, recent, recovery, severity
from bytewax_mousse.partition.incidents.blocks import BlockStore, has_room
from bytewax_mousse.partition.incidents.tables import (
    COOLDOWN,
    COOLDOWN_ENDS,
    EXPIRES,
    NO_INCIDENT,
    QUIET,
    RECOVERS,
    RELAPSES,
    SETTLED,
    SETTLES,
    UPDATED,
    IncidentTables,
    RowValues,
    cell,
)
from mousse_connectors.batches import NO_TIME

COOLDOWN_ROWS = 200  # For this long after a recovery, the detector may still be unlearning.
SETTLE_ROWS = 1440  # For rows without times: a day, at one a minute.
# An open incident gets a new record at this age in rows, and at each doubling, until records are
# so many rows and so many minutes apart. It also gets one when a feature goes this much farther.
FIRST_UPDATE, _UPDATE_ROWS, _UPDATE_MINUTES, _FARTHER = 4, 32, 5.0, 1.5
_FAULT_AGEING = 0.125  # The rows of a fault add only so much to its entity's age.
_RELAPSE_WAIT = 5  # Rows in which the detector may still report a relapse as a change.

STOPPED, DUE, OVERDUE, FULL = range(4)  # Why `scan_rows` returns.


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


class Stores(NamedTuple):
    recent: BlockStore
    expected_ranges: BlockStore
    long_run: BlockStore


class _Row(NamedTuple):
    seq: int
    time: int
    muted: bool
    excess: float
    minutes: float


class _Found(NamedTuple):
    """Of an incident's features at one row. The first three are counts."""

    away: int
    unrecovered: int
    unsettled: int
    weight: float
    is_farther: bool
    has_left: bool  # A series that matters is gone, and had not recovered.


@compiled
def scan_rows(
    table: IncidentTables, stores: Stores, batch: RowBatch, begin: int, stop: int
) -> tuple[int, int]:
    """Scan the rows from `begin` to `stop`. Returns the first row not scanned, and the reason.

    `OVERDUE` and `FULL` are about that row. `DUE` is about the one before it, and means that
    something is `due` to one of that entity's incidents.
    """
    clock, kept, ranges = table.clocks[0], stores.recent, stores.long_run
    for row in range(begin, stop):
        slot, seq = batch.slots[row], batch.seqs[row]
        time, muted = batch.times[row], batch.muted[row]
        if slot != clock["last_slot"]:
            clock["now"] = min(time, clock["last_time"])
        clock["last_slot"], clock["last_time"] = slot, time
        if clock["now"] >= clock["deadline"]:
            return row, OVERDUE
        first, last, place = batch.starts[row], batch.starts[row + 1], table.places[slot]
        values = batch.values[first:last]
        lows, highs = batch.lows[first:last], batch.highs[first:last]
        excess, is_due = 0.0, False
        if not muted and seq >= recent.FIRST_ROW:
            if not (has_room(kept, slot, len(values)) and has_room(ranges, slot, len(values))):
                return row, FULL
            if len(lows) and not recent.remember_expected_range(
                stores.expected_ranges, slot, seq, lows, highs
            ):
                return row, FULL
            recent.remember(kept, kept.starts[slot], seq, time, values)
            excess = long_run.learn(ranges, ranges.starts[slot], seq, time, values)
        while place != NO_INCIDENT:
            incident = table.incidents[place]
            facts = _Row(seq, time, muted, excess, long_run.row_minutes(ranges, slot))
            incident["due"] = _step(table, place, facts, (values, lows, highs))
            is_due, place = is_due or incident["due"] != QUIET, incident["next"]
        if is_due:
            return row + 1, DUE
    return stop, STOPPED


@inner
def _step(table: IncidentTables, place: int, row: _Row, cells: RowValues) -> int:
    """Take an entity's next row into one of its incidents, and return what is due to that."""
    incident = table.incidents[place]
    incident["age"] += 1
    if incident["phase"] == COOLDOWN:
        if _has_relapsed(table, place, row, cells):
            return RELAPSES
        return COOLDOWN_ENDS if incident["age"] >= COOLDOWN_ROWS else QUIET
    reached = min(row.time, incident["time"])  # One row from the future settles nothing.
    incident["seq"], incident["time"] = row.seq, row.time
    found = _follow_all(table, place, cells, reached)
    if found.away or incident["end_seq"] < 0:
        incident["end_seq"], incident["end_time"] = -1 if found.away else row.seq, row.time
    was_silent, incident["silent"] = incident["silent"], False
    if incident["phase"] == SETTLED:
        return QUIET if found.unrecovered else RECOVERS
    plot.add_row(table, place, row.seq, row.time, cells)
    if not found.unrecovered:
        return EXPIRES if found.has_left else RECOVERS
    if found.away:
        incident["persistence"] += found.weight * found.weight
        if row.seq < incident["breadth_until"]:
            incident["breadth"] += max(row.excess - incident["background"], 0.0)
        _rate(incident, table.features[place][: incident["features"]], row.minutes)
        if not found.unsettled and not row.muted and incident["age"] >= table.recover_rows:
            return SETTLES
    is_news = _is_update_due(incident, row, reached, found.away > 0)
    return UPDATED if is_news or was_silent or found.is_farther else QUIET


@inner
def _follow_all(table: IncidentTables, place: int, cells: RowValues, reached: int) -> _Found:
    incident = table.incidents[place]
    features, seq = table.features[place][: incident["features"]], incident["seq"]
    calm_needed, top_weight = max(table.recover_rows, incident["calm_needed"]), 0.0
    for feature in features:
        top_weight = max(top_weight, feature["weight"])
    away, unrecovered, unsettled, total = 0, 0, 0, 0.0
    is_farther, has_left = False, False
    for feature in features:
        own = cell(cells, feature["column"])
        if feature["peer_gap"] != 0:
            recovery.compare_with_peer(feature, own[0], cell(cells, feature["peer"])[0])
        weight = recovery.follow(feature, seq, own, calm_needed, top_weight)
        away, total = away + (weight >= 0), total + max(weight, 0.0)
        is_farther |= abs(feature["farthest"] - feature["expected"]) > _FARTHER * feature["told"]
        if feature["calm"] < calm_needed and recovery.is_gone(feature):
            has_left |= 2 * feature["weight"] >= top_weight
        elif feature["calm"] < calm_needed:
            unrecovered += 1
            unsettled += not _has_lasted(feature, seq, reached, table.settle_span)
    return _Found(away, unrecovered, unsettled, total, is_farther, has_left)


@inner
def _is_update_due(incident: Any, row: _Row, reached: int, is_away: bool) -> bool:
    muted = row.muted or NO_TIME < reached < incident["muted_until"]
    # An incident that is recovering as its window closes stays muted.
    if muted != incident["muted"] and (muted or is_away):
        incident["muted"] = muted
        return True
    if is_away and incident["age"] >= incident["next_update"]:
        apart = max(_UPDATE_ROWS, int(_UPDATE_MINUTES / max(row.minutes, 1e-6)))
        incident["next_update"] = incident["age"] + min(incident["age"], apart)
        return True
    return bool(incident["severity"] >= incident["next_band"])


@inner
def _has_relapsed(table: IncidentTables, place: int, row: _Row, cells: RowValues) -> bool:
    """Whether a fault came back some rows ago. The detector may not say so, in its cooldown."""
    incident = table.incidents[place]
    if incident["relapse_seq"]:
        return bool(row.seq >= incident["relapse_seq"] + _RELAPSE_WAIT)
    for index in range(incident["features"] if row.seq < incident["watch_until"] else 0):
        feature = table.features[place, index]
        if recovery.is_relapse(feature, cell(cells, feature["column"])) and not row.muted:
            incident["relapse_seq"], incident["relapse_time"] = row.seq, row.time
    return False


@compiled
def rate(table: IncidentTables, ranges: BlockStore, place: int) -> None:
    """Bring an incident's severity up to date, after a change has joined it."""
    incident = table.incidents[place]
    minutes = long_run.row_minutes(ranges, incident["slot"])
    _rate(incident, table.features[place][: incident["features"]], minutes)


@inner
def _rate(incident: Any, features: NDArray[Any], minutes: float) -> None:
    """A feature with a ceiling adds nothing to the part of the severity that lies above it."""
    score = severity.score_of(incident["breadth"], incident["persistence"], minutes)
    incident["score"] = max(incident["score"], score)
    age = (incident["seq"] - (1 - _FAULT_AGEING) * incident["age"]) * minutes
    rated = severity.severity_of(score, incident["routine"], age, incident["width"])
    for feature in features:
        allowed = total = 0.0
        for other in features:
            total += other["weight"]
            allowed += other["weight"] * (other["ceiling"] >= feature["ceiling"])
        share = allowed / total if total > 0 else 1.0
        incident["severity"] = max(incident["severity"], min(share * rated, feature["ceiling"]))
        if feature["ceiling"] >= severity.MOST_SEVERITY and share == 1:
            return


@inner
def _has_lasted(feature: Any, seq: int, time: int, span: int) -> bool:
    if time == NO_TIME or feature["since_time"] == NO_TIME:
        return bool(seq - feature["since_seq"] >= SETTLE_ROWS)
    return float(time) - float(feature["since_time"]) >= span
