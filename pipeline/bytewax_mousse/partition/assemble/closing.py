"""Turns a bucket's tallies into an observation."""

import math
from typing import Any

from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import presence
from bytewax_mousse.partition.assemble.counters import update_rate
from bytewax_mousse.partition.assemble.series_index import (
    AMOUNT,
    CATEGORY,
    COUNTER,
    EVENTS,
    FIELD,
    GAUGE,
    MATCHES,
    NOVELTY,
    STATE,
    TOTAL,
    find,
    find_tally,
    release,
)
from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME


@inner
def emit_cell(head: Any, cells: NDArray[Any], output: int, value: float) -> None:
    if math.isfinite(value):
        cell = cells[head["cells"]]
        cell["output"], cell["value"] = output, value
        head["cells"] += 1


@inner
def end_row(head: Any, rows: NDArray[Any], slot: int, time: int, origin: int, cause: int) -> None:
    row = rows[head["rows"]]
    row["slot"], row["time"], row["origin"], row["cause"] = slot, time, origin, cause
    row["end"] = head["cells"]
    head["rows"] += 1


@inner
def emit_bucket(tables: Tables, slot: int, start: int, time: int, partial: bool) -> None:
    """Emit the cells of the bucket at `start`, and release its tallies.

    The totals of a `partial` bucket may be too low, so one that has fallen is left out.
    """
    head, entity = tables.head[0], tables.entities[slot]
    series_table = tables.series_table
    tallies = tables.tallies
    keys = tables.keys
    cells = tables.cells
    step = max(time - entity["given"], 0) if NO_TIME not in (time, entity["given"]) else 0
    entity["given"] = time
    is_new = confirmed = False
    compared = presence.needs_sibling_range(entity)
    if compared:
        presence.measure_sibling_range(tables, entity)
    following = entity["tracks"]
    while following:
        series = series_table[following]
        following, key = series["next"], keys[series["key"]]
        kind, number = key["kind"], find_tally(tallies, series["tallies"], start)
        tally = tallies[number]
        if number:
            series["tallies"] = release(head, tallies, series["tallies"], number)
            is_new |= presence.note_presence(entity, series, time)
            value = _value(series, key, tally, partial)
        elif kind == STATE:
            value = _is_present_state(tables, series, start)
        else:
            value = _value_if_absent(series, key, time, partial)
            watched = kind <= COUNTER and not (key["held"] or key["binned"])
            watched &= series["tagged"] or head["silence"] > 0
            if watched and presence.has_stopped(series, step, head["silence"]):
                _emit_series_event(
                    tables, False, key, series["heard"], time - series["heard"], head["silence"]
                )
        if kind == NOVELTY and entity["closed"] == NO_TIME:
            value = math.nan  # At first every value is new, which says nothing.
        emit_cell(head, cells, key["output"], value)
        if kind == AMOUNT and not math.isnan(value):
            emit_cell(head, cells, key["output"] + 1, value / tally["count"])
            emit_cell(head, cells, key["output"] + 2, tally["highest"])
        if series["trial"]:
            outside = compared and presence.is_outside_siblings(keys[key["siblings"]], value)
            confirming = outside if entity["routine"] else abs(value) > 0
            if presence.is_confirmed(series, confirming) and entity["expecting"]:
                confirmed, needed = True, presence.stable_rows_needed(entity)
                _emit_series_event(
                    tables, confirmed, key, entity["born"], entity["calm_before"], needed
                )
    entity["age"] = min(entity["age"] + 1, 2**30)
    entity["calm"] = 0 if is_new else min(entity["calm"] + 1, 2**30)
    if confirmed:
        entity["births"], entity["expecting"] = min(entity["births"] + 1, 100), False


@inner
def _value(series: Any, key: Any, tally: Any, partial: bool) -> float:
    kind, value = key["kind"], float(tally["value"])
    if kind == COUNTER:
        return update_rate(series, value, tally["stamp"], not key["binned"])
    last, series["value"] = series["value"], value
    too_low = partial and kind != GAUGE and value < last
    return math.nan if kind == FIELD or too_low else value


@inner
def _value_if_absent(series: Any, key: Any, time: int, partial: bool) -> float:
    """The value of a series that the bucket holds nothing of."""
    kind = key["kind"]
    if kind in (CATEGORY, NOVELTY, MATCHES) or (kind in (TOTAL, EVENTS) and series["seen"]):
        series["value"] = 0.0
        return math.nan if partial else 0.0
    if key["held"] and kind == GAUGE:
        return float(series["value"])
    if key["held"] and kind == COUNTER and not math.isnan(series["value"]):
        return update_rate(series, series["value"], time, False)
    return math.nan


@inner
def _is_present_state(tables: Tables, state: Any, start: int) -> float:
    """1 if this state is its field's latest value, else 0. NaN if the field has had none.

    A state comes before its field in the entity's list, so the field's tally is not yet released.
    """
    key = tables.keys[state["key"]]
    field = tables.series_table[
        find(tables.lookup, tables.series_table, state["slot"], key["field"])
    ]
    number = find_tally(tables.tallies, field["tallies"], start)
    present = tables.tallies[number]["value"] if number else field["value"]
    return math.nan if math.isnan(present) else 1.0 if present == state["value"] else 0.0


@inner
def _emit_series_event(
    tables: Tables, is_new: bool, key: Any, since: int, span: int, limit: int
) -> None:
    head = tables.head[0]
    note = tables.series_events[head["series_events"]]
    note["row"], note["is_new"], note["output"] = head["rows"], is_new, key["output"]
    note["since"], note["span"], note["limit"] = since, span, limit
    head["series_events"] += 1
