"""Turns a bucket's tallies into an observation."""

import math
from typing import Any

from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import churn, metric_types, presence, writers
from bytewax_mousse.partition.assemble.counters import update_rate
from bytewax_mousse.partition.assemble.deltas import delta_if_absent, delta_rate
from bytewax_mousse.partition.assemble.quantiles import SPOILT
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
from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.read.series import DELTA, SEEMS_COUNTER
from mousse_connectors.batches import NO_TIME

_BIN_GONE_AFTER = 3  # Observations without it. By then the histogram has other bins.
_SAME_INTERVAL = 0.2  # As a share. Times may be cut to whole seconds.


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
    head["closings"] += 1
    step = max(time - entity["given"], 0) if NO_TIME not in (time, entity["given"]) else 0
    entity["given"] = time
    is_new = confirmed = False
    compared = presence.needs_sibling_range(entity)
    if compared:
        presence.measure_sibling_range(tables, entity)
    drops, entity["dead"] = churn.is_due(entity), 0
    before, following = 0, entity["tracks"]
    while following:
        number, series = following, tables.series_table[following]
        following, key = series["next"], tables.keys[series["key"]]
        if not series["tallies"] and churn.is_dead(tables, entity, series, key, time):
            outlived = series["writer"] and key["merged_in"] == head["closings"]  # By a twin.
            if series["twin"] or ((drops or key["unwanted"]) and not outlived):
                churn.drop(tables, entity, before, number)
                continue
            entity["dead"] += 1
        before = number
        value, present = _emit_series(tables, series, key, start, time, partial)
        if present:
            is_new |= presence.note_presence(entity, series, time)
        else:
            _note_absence(tables, series, key, time, step)
        if series["trial"]:
            outside = compared and presence.is_outside_siblings(tables.keys[key["siblings"]], value)
            confirming = outside if entity["routine"] else abs(value) > 0
            if presence.is_confirmed(series, confirming) and entity["expecting"]:
                confirmed, needed = True, presence.stable_rows_needed(entity)
                _emit_series_event(
                    tables, confirmed, series, entity["born"], entity["calm_before"], needed
                )
    entity["grew"] = entity["crowded"] = False
    entity["age"] = min(entity["age"] + 1, 2**30)
    entity["calm"] = 0 if is_new else min(entity["calm"] + 1, 2**30)
    if confirmed:
        entity["births"], entity["expecting"] = min(entity["births"] + 1, 100), False


@inlined
def _emit_series(
    tables: Tables, series: Any, key: Any, start: int, time: int, partial: bool
) -> tuple[float, bool]:
    """Returns the value that a series has given, and whether the bucket held anything of it."""
    head, tallies, kind = tables.head[0], tables.tallies, key["kind"]
    number = find_tally(tallies, series["tallies"], start)
    tally, present = tallies[number], number > 0
    if present:
        series["tallies"] = release(head, tallies, series["tallies"], number)
        value = _value(series, key, tally, 0 if partial else head["width"], partial)
    elif kind == STATE:
        value = _is_present_state(tables, series, start)
    elif key["rival"] and find(
        tables.lookup, tables.series_table, series["slot"], key["rival"] - 1
    ):
        value = math.nan  # A delta that has become cumulative is not 0.
    else:
        value = _value_if_absent(series, key, time, head["width"], partial)
    if key["binned"] and series["declared"] == SEEMS_COUNTER:
        value = _checked_bin(head, series, tables.keys[key["histogram"]], value, present)
    elif series["writer"] or series["twin"]:
        if writers.has_twins(head, series, key):
            writers.merge(head, series, key, value, present, time)
            if series["twin"]:
                return math.nan, present
            value, present = writers.merged_value(series, key), bool(key["any_present"])
        else:
            series["given"] = value if present else series["given"]
    if kind == NOVELTY and tables.entities[series["slot"]]["closed"] == NO_TIME:
        value = math.nan  # At first every value is new, which says nothing.
    emit_cell(head, tables.cells, _output(series, key), value)
    if kind == AMOUNT and not math.isnan(value):
        emit_cell(head, tables.cells, key["output"] + 1, value / tally["count"])
        emit_cell(head, tables.cells, key["output"] + 2, tally["highest"])
    return value, present


@inner
def _output(series: Any, key: Any) -> int:
    return int(-1 - key["output"] if series["retyped"] else key["output"])


@inlined
def _value(series: Any, key: Any, tally: Any, width: int, partial: bool) -> float:
    kind, value, stamp = key["kind"], float(tally["value"]), tally["stamp"]
    if kind == GAUGE and series["declared"] == DELTA and not key["held"]:
        series["value"] = delta_rate(series, key, tally, width)
        return float(series["value"])
    if kind == COUNTER or (kind == GAUGE and metric_types.is_guessed(series, key)):
        reading = tally["highest"] if kind == GAUGE and tally["highest"] > -math.inf else value
        if not key["binned"]:
            metric_types.check_type(series, key, reading, stamp)
        if metric_types.is_counter(series, key):
            return update_rate(series, reading, stamp, not key["binned"])
        _note_time(series, stamp)
        series["value"] = reading
        return value
    if kind == GAUGE:
        _note_time(series, stamp)
    last, series["value"] = series["value"], value
    too_low = partial and kind != GAUGE and value < last
    return math.nan if kind == FIELD or too_low else value


@inner
def _note_time(gauge: Any, time: int) -> None:
    if NO_TIME < gauge["time"] < time:
        gauge["step"] = (float(time) - float(gauge["time"])) / 1e9
    gauge["time"] = time


@inner
def _value_if_absent(series: Any, key: Any, time: int, width: int, partial: bool) -> float:
    """The value of a series that the bucket holds nothing of."""
    kind = key["kind"]
    if kind in (CATEGORY, NOVELTY, MATCHES) or (kind in (TOTAL, EVENTS) and series["seen"]):
        series["value"] = 0.0
        return math.nan if partial else 0.0
    if key["held"] and kind == GAUGE:
        return float(series["value"])
    if key["held"] and kind == COUNTER and not math.isnan(series["value"]):
        return update_rate(series, series["value"], time, False)
    if series["declared"] == DELTA and not (key["binned"] or partial):
        return delta_if_absent(series, time, width)
    return math.nan


@inner
def _checked_bin(head: Any, series: Any, histogram: Any, rate: float, present: bool) -> float:
    """Bins that come in messages of their own must all be there, and cover the same interval."""
    if not present:
        return SPOILT if series["missed"] < _BIN_GONE_AFTER and series["seen"] else math.nan
    if math.isnan(rate):
        return SPOILT
    if histogram["merged_in"] != head["closings"]:
        histogram["merged_in"], histogram["total"] = head["closings"], series["step"]
    alike = abs(series["step"] - histogram["total"]) <= _SAME_INTERVAL * series["step"]
    return rate if alike else SPOILT


@inner
def _note_absence(tables: Tables, series: Any, key: Any, time: int, step: int) -> None:
    silence = tables.head[0]["silence"]
    series["missed"] = min(series["missed"] + 1, 2**30)
    watched = key["kind"] <= COUNTER and not (key["held"] or key["binned"] or series["twin"])
    watched &= series["declared"] != DELTA
    if watched and presence.is_seldom(tables.entities[series["slot"]], series):
        key["finding"] = metric_types.SELDOM
    watched &= series["tagged"] or silence > 0
    if watched and presence.has_stopped(series, step, silence):
        _emit_series_event(tables, False, series, series["heard"], time - series["heard"], silence)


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
    tables: Tables, is_new: bool, series: Any, since: int, span: int, limit: int
) -> None:
    head = tables.head[0]
    note = tables.series_events[head["series_events"]]
    note["row"], note["is_new"] = head["rows"], is_new
    note["output"] = _output(series, tables.keys[series["key"]])
    note["since"], note["span"], note["limit"] = since, span, limit
    head["series_events"] += 1
