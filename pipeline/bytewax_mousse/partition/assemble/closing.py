"""Turns a bucket's tallies into an observation."""

import math
from typing import Any

from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import presence
from bytewax_mousse.partition.assemble.counters import advance
from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.assemble.tracks import (
    AMOUNT,
    CATEGORY,
    COUNTER,
    EVENTS,
    FIELD,
    GAUGE,
    NOVELTY,
    STATE,
    TOTAL,
    find,
    find_tally,
    release,
)
from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME


@inner
def give(head: Any, cells: NDArray[Any], output: int, value: float) -> None:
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
def give_tallies(tables: Tables, slot: int, start: int, time: int, partial: bool) -> None:
    """Give and release the tallies of `start`. A `partial` bucket's totals may be too low."""
    head, entity = tables.head[0], tables.entities[slot]
    tracks, tallies, keys, cells = tables.tracks, tables.tallies, tables.keys, tables.cells
    step = max(time - entity["given"], 0) if NO_TIME not in (time, entity["given"]) else 0
    entity["given"] = time
    born = proved = False
    surveyed = presence.is_in_doubt(entity)
    if surveyed:
        presence.survey_elders(tables, entity)
    following = entity["tracks"]
    while following:
        track = tracks[following]
        following, key = track["next"], keys[track["key"]]
        kind, number = key["kind"], find_tally(tallies, track["tallies"], start)
        tally = tallies[number]
        if number:
            track["tallies"] = release(head, tallies, track["tallies"], number)
            born |= presence.note_presence(entity, track, time)
            value = _value(track, key, tally, partial)
        elif kind == STATE:
            value = _is_present_state(tables, track, start)
        else:
            value = _stand_in(track, key, time, partial)
            watched = kind <= COUNTER and not (key["held"] or key["binned"])
            watched &= track["tagged"] or head["silence"] > 0
            if watched and presence.has_stopped(track, step, head["silence"]):
                _note(tables, False, key, track["heard"], time - track["heard"], head["silence"])
        if kind == NOVELTY and entity["closed"] == NO_TIME:
            value = math.nan  # At first every value is new, which says nothing.
        give(head, cells, key["output"], value)
        if kind == AMOUNT and not math.isnan(value):
            give(head, cells, key["output"] + 1, value / tally["count"])
            give(head, cells, key["output"] + 2, tally["highest"])
        if track["trial"]:
            unlike = surveyed and presence.is_unlike(keys[key["kin"]], value)
            telling = unlike if entity["routine"] else abs(value) > 0
            if presence.has_proved(track, telling) and entity["expecting"]:
                proved, needed = True, presence.calm_needed(entity)
                _note(tables, proved, key, entity["born"], entity["calm_before"], needed)
    entity["age"] = min(entity["age"] + 1, 2**30)
    entity["calm"] = 0 if born else min(entity["calm"] + 1, 2**30)
    if proved:
        entity["births"], entity["expecting"] = min(entity["births"] + 1, 100), False


@inner
def _value(track: Any, key: Any, tally: Any, partial: bool) -> float:
    kind, value = key["kind"], float(tally["value"])
    if kind == COUNTER:
        return advance(track, value, tally["stamp"], not key["binned"])
    last, track["value"] = track["value"], value
    too_low = partial and kind != GAUGE and value < last
    return math.nan if kind == FIELD or too_low else value


@inner
def _stand_in(track: Any, key: Any, time: int, partial: bool) -> float:
    """The value of a series that the bucket holds nothing of."""
    kind = key["kind"]
    if kind in (CATEGORY, NOVELTY) or (kind in (TOTAL, EVENTS) and track["seen"]):
        track["value"] = 0.0
        return math.nan if partial else 0.0
    if key["held"] and kind == GAUGE:
        return float(track["value"])
    if key["held"] and kind == COUNTER and not math.isnan(track["value"]):
        return advance(track, track["value"], time, False)
    return math.nan


@inner
def _is_present_state(tables: Tables, state: Any, start: int) -> float:
    """A state comes before its field in the list, so the field's tally is still there."""
    key = tables.keys[state["key"]]
    field = tables.tracks[find(tables.lookup, tables.tracks, state["slot"], key["field"])]
    number = find_tally(tables.tallies, field["tallies"], start)
    present = tables.tallies[number]["value"] if number else field["value"]
    return math.nan if math.isnan(present) else 1.0 if present == state["value"] else 0.0


@inner
def _note(tables: Tables, born: bool, key: Any, since: int, span: int, limit: int) -> None:
    head = tables.head[0]
    note = tables.notes[head["notes"]]
    note["row"], note["born"], note["output"] = head["rows"], born, key["output"]
    note["since"], note["span"], note["limit"] = since, span, limit
    head["notes"] += 1
