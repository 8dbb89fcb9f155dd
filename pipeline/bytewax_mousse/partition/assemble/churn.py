"""Drops the series that have died, as those of a pod do when it is replaced.

Dead series are dropped only while new ones keep coming. So a block of series that is away for a day
is still known when it returns.
"""

from typing import Any

from bytewax_mousse.partition.assemble.series_index import EVENTS, STATE, TOTAL, find
from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.compiled import inner
from bytewax_mousse.partition.read.series import DELTA

# A series is dead once it has missed this many observations, and three times its longest gap. At a
# limit on features, a tenth as many will do.
_MISSED, _USUAL_GAPS, _AT_A_LIMIT = 100, 3, 10
_MISSED_IF_SEEN_ONCE = 1000  # Its gaps are not known yet.
_MISSED_IF_FILLED = 10_000  # Its absence has a meaning: 0, or its last value.
_DEAD_SHARE = 5  # One series in so many must be dead before any is dropped.


@inner
def is_due(entity: Any) -> bool:
    """Whether the entity's dead series are to be dropped with this observation."""
    return bool(
        entity["crowded"] or (entity["grew"] and _DEAD_SHARE * entity["dead"] >= entity["width"])
    )


@inner
def is_dead(tables: Tables, entity: Any, series: Any, key: Any, time: int) -> bool:
    """Call it before the observation is noted in any series that comes later in the list."""
    if key["kind"] == STATE:  # It lives as long as its field.
        number = find(tables.lookup, tables.series_table, series["slot"], key["field"])
        series, key = tables.series_table[number], tables.keys[key["field"]]
    if series["tallies"] or not key["mortal"]:
        return False
    if key["unwanted"]:
        return True
    head, missed = tables.head[0], series["missed"]
    remembered = key["held"] or key["kind"] > EVENTS
    filled = remembered or key["kind"] in (TOTAL, EVENTS) or series["declared"] == DELTA
    least = _MISSED_IF_SEEN_ONCE if series["seen"] == 1 else _MISSED
    if filled and not (series["twin"] or key["binned"]):
        least = _MISSED_IF_SEEN_ONCE if entity["crowded"] else _MISSED_IF_FILLED
    if entity["crowded"]:
        return bool(missed >= max(least // _AT_A_LIMIT, _USUAL_GAPS * series["longest"]))
    if series["quiet"] and not series["stopped"] and head["silence"]:
        return False  # Its silence is yet to be reported.
    if missed < _USUAL_GAPS * max(series["longest"], 1):
        return False
    expired = head["expiry"] > 0 and float(time) - float(series["heard"]) >= head["expiry"]
    return bool(missed >= least or (expired and not remembered))


@inner
def drop(tables: Tables, entity: Any, before: int, number: int) -> None:
    """Take a series out of its entity's list, in which it follows `before`."""
    series = tables.series_table[number]
    if before:
        tables.series_table[before]["next"] = series["next"]
    else:
        entity["tracks"] = series["next"]
    series["slot"] = -1
    entity["width"] -= 1
    entity["known"] -= 1
    tables.head[0]["known"] -= 1
