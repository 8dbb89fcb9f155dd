"""Finds a record's series in the hash table, and adds its values to their tallies."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.compiled import compiled, inlined, inner
from bytewax_mousse.partition.read.series import DELTA, NO_KEY, Kind

GAUGE, COUNTER, TOTAL, AMOUNT, EVENTS, CATEGORY, NOVELTY, STATE, FIELD, MATCHES = map(int, Kind)


@inner
def _place(
    index: NDArray[np.int32], series_table: NDArray[Any], slot: int, key: int, twin: int
) -> int:
    """Where the hash table holds this series, or would hold it.

    The series of a forgotten entity match nothing.
    """
    mixed = (slot * 0x1E3779B97F4A7C15 + key + (twin << 20)) * 0x2545F4914F6CDD1D
    mask = len(index) - 1
    place = (mixed >> 32) & mask
    while index[place] and (
        series_table[index[place]]["slot"] != slot
        or series_table[index[place]]["key"] != key
        or series_table[index[place]]["twin"] != twin
    ):
        place = (place + 1) & mask
    return place


@inner
def find(index: NDArray[np.int32], series_table: NDArray[Any], slot: int, key: int) -> int:
    return int(index[_place(index, series_table, slot, key, 0)])


@inner
def find_after(
    index: NDArray[np.int32], series_table: NDArray[Any], slot: int, key: int, last: int
) -> int:
    """Like `find`, but first try the row after `last`.

    A record's series were mostly created one after another, so that usually spares a cache miss.
    """
    guess = min(last + 1, len(series_table) - 1)
    row = series_table[guess]
    if row["slot"] == slot and row["key"] == key and not row["twin"]:
        return guess
    return find(index, series_table, slot, key)


@compiled
def fill_index(index: NDArray[np.int32], series_table: NDArray[Any], used: int) -> None:
    for number in range(1, used):
        row = series_table[number]
        index[_place(index, series_table, row["slot"], row["key"], row["twin"])] = number


@inner
def of_writer(tables: Tables, number: int, writer: int) -> int:
    """A series if it is this writer's, or else its twin that is. Returns 0 at a limit."""
    series = tables.series_table[number]
    if series["writer"] == 0 or tables.keys[series["key"]]["kind"] > COUNTER:
        series["writer"] = writer
        return number
    slot, key = series["slot"], series["key"]
    twin = tables.lookup[_place(tables.lookup, tables.series_table, slot, key, writer)]
    return int(twin) if twin else create_twin(tables, slot, key, writer, True)


@inner
def create(tables: Tables, slot: int, key: int, limited: bool) -> int:
    """Add a series at the front of its entity's list. Returns 0 if a feature limit forbids it."""
    return create_twin(tables, slot, key, 0, limited)


@inner
def create_twin(tables: Tables, slot: int, key: int, twin: int, limited: bool) -> int:
    head, entity = tables.head[0], tables.entities[slot]
    if limited:
        if entity["known"] >= head["max_features"] or head["known"] >= head["max_total"]:
            head["refused"] += 1
            entity["crowded"] = True
            return 0
        entity["grew"] = True
        entity["known"] += 1
        head["known"] += 1
    number = head["series"]
    head["series"] += 1
    tables.lookup[_place(tables.lookup, tables.series_table, slot, key, twin)] = number
    series = tables.series_table[number]
    series["slot"], series["key"], series["next"] = slot, key, entity["tracks"]
    series["twin"], series["opening"] = twin, entity["age"] == 0
    entity["tracks"] = number
    entity["width"] += 1
    return int(number)


@inner
def new_tally(head: Any, tallies: NDArray[Any], start: int, following: int) -> int:
    number = head["free_tally"]
    tally = tallies[number]
    head["free_tally"] = tally["next"]
    head["spare_tallies"] -= 1
    tally["start"], tally["next"], tally["count"] = start, following, 0
    tally["value"], tally["highest"] = 0.0, -math.inf
    return int(number)


@inner
def find_tally(tallies: NDArray[Any], first: int, start: int) -> int:
    number = np.int64(first)
    while number and tallies[number]["start"] != start:
        number = tallies[number]["next"]
    return int(number)


@inner
def release(head: Any, tallies: NDArray[Any], first: int, number: int) -> int:
    """Take a tally out of a list, and return the list's new first tally.

    The released tally stays readable until it is reused.
    """
    following = tallies[number]["next"]
    tallies[number]["next"], head["free_tally"] = head["free_tally"], number
    head["spare_tallies"] += 1
    if first == number:
        return int(following)
    before = np.int64(first)
    while tallies[before]["next"] != number:
        before = tallies[before]["next"]
    tallies[before]["next"] = following
    return first


@inlined
def add(
    head: Any, tallies: NDArray[Any], series: Any, key: Any, start: int, time: int, value: float
) -> None:
    number = find_tally(tallies, series["tallies"], start)
    if not number:
        number = series["tallies"] = new_tally(head, tallies, start, series["tallies"])
    tally, kind = tallies[number], key["kind"]
    tally["count"] += 1
    if kind in (COUNTER, FIELD) or (kind == GAUGE and key["held"]):
        if tally["count"] == 1 or time >= tally["stamp"]:
            tally["stamp"], tally["value"] = time, value
    elif kind == GAUGE:
        if tally["count"] == 1 or time >= tally["stamp"]:
            tally["stamp"] = time
            if series["declared"] != DELTA:
                tally["highest"] = value
        tally["value"] += (value - tally["value"]) / tally["count"]  # It keeps a constant exact.
    else:
        tally["value"] += value
        tally["highest"] = max(tally["highest"], value)


@inner
def add_delta(
    head: Any, tallies: NDArray[Any], series: Any, start: int, began: int, time: int, rate: float
) -> None:
    number = find_tally(tallies, series["tallies"], start)
    if not number:
        number = series["tallies"] = new_tally(head, tallies, start, series["tallies"])
    tally, seconds = tallies[number], (time - began) / 1e9
    if tally["highest"] <= 0:
        tally["value"], tally["highest"], tally["count"], tally["stamp"] = 0.0, 0.0, 0, time
    tally["count"] += 1
    tally["value"] += rate * seconds
    tally["highest"] += seconds
    tally["stamp"] = max(tally["stamp"], time)


@inlined
def add_indicator(tables: Tables, slot: int, key: int, start: int, time: int) -> bool:
    """Count an event or a category, or set a state. Returns whether that shows a known series."""
    if key == NO_KEY:
        return False
    index, series_table, keys = tables.lookup, tables.series_table, tables.keys
    number, kind, value = find(index, series_table, slot, key), keys[key]["kind"], 1.0
    known = number > 0 and kind not in (CATEGORY, MATCHES)
    if not number and kind in (EVENTS, MATCHES):
        number = create(tables, slot, key, kind == EVENTS)
    elif not number:
        number = _first_indicator(tables, slot, key, start, time)
    if kind == STATE:  # Beyond `max_categories`, it is none of those known.
        value = series_table[number]["value"] if number else 0.0
        number = find(index, series_table, slot, keys[key]["field"])
    if number:
        series = series_table[number]
        add(tables.head[0], tables.tallies, series, keys[series["key"]], start, time, value)
    return bool(known)


@inner
def _first_indicator(tables: Tables, slot: int, number: int, start: int, time: int) -> int:
    """Create the series for a category or a state that is new to its entity.

    Beyond `max_categories`, a category gets the series `(other)`.
    """
    head = tables.head[0]
    index = tables.lookup
    series_table = tables.series_table
    key = tables.keys[number]
    is_state = key["kind"] == STATE
    field = find(index, series_table, slot, key["field"])
    if not field:
        field = create(tables, slot, key["field"], is_state)
        if not field:
            return 0
        if not is_state:
            create(tables, slot, key["novelty"], is_state)
            other = create(tables, slot, key["other"], is_state)
            if number == key["other"]:
                return other
    if series_table[field]["members"] >= head["max_categories"]:
        return 0 if is_state else find(index, series_table, slot, key["other"])
    member = create(tables, slot, number, is_state)
    if member:
        series_table[field]["members"] += 1
        series_table[member]["value"] = series_table[field]["members"]
    if not is_state:
        novelty = series_table[find(index, series_table, slot, key["novelty"])]
        add(head, tables.tallies, novelty, tables.keys[key["novelty"]], start, time, 1.0)
    return member
