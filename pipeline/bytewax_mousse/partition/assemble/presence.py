"""Series that stop while their entity goes on, and series that are born in mid-stream.

The detector cannot see either: to it the one is a gap, and the other has a warm-up to go through.
"""

import math
from typing import Any

from bytewax_mousse.partition.assemble.series_index import COUNTER
from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.compiled import inner

_ESTABLISHED_ROWS = 10  # Observations with a series, before its absence means anything.
_USUAL_GAPS = 3  # It has stopped once absent for so many times its longest gap,
_MISSED, _MISSED_WITHOUT_SILENCE = (
    3,
    10,
)  # and for so many observations: with `silence` set, and without.

# A birth is news after this many observations with none. Each report doubles it, up to the second,
# so that an entity whose series come and go as a routine falls quiet.
_STABLE_ROWS, _MOST_STABLE_ROWS = 50, 10_000
# A newborn must then be other than 0 in a few of its first observations, unlike a one-off.
_CONFIRMATION_WINDOW, _CONFIRMING_ROWS = 20, 3
# Once births are a routine, one is news only so many times beyond all its elders of the same name.
_SIBLING_FACTOR = 2
_COUNT_CAP = 2**30


@inner
def stable_rows_needed(entity: Any) -> int:
    """Before the latest birth, for it to be news in itself. A routine one needed only the least."""
    needed = min(_STABLE_ROWS << min(entity["births"], 16), _MOST_STABLE_ROWS)
    return int(_STABLE_ROWS if entity["routine"] else needed)


@inner
def note_presence(entity: Any, series: Any, start: int) -> bool:
    """Returns whether the series was born with this observation."""
    is_new = series["newborn"] and series["seen"] == 0
    if is_new and entity["calm"] >= _STABLE_ROWS:
        series["trial"], series["proof"], entity["expecting"] = (
            _CONFIRMATION_WINDOW,
            _CONFIRMING_ROWS,
            True,
        )
        entity["born"], entity["calm_before"], entity["routine"] = start, entity["calm"], False
        entity["age_then"] = entity["age"]
        entity["routine"] = entity["calm"] < stable_rows_needed(entity)
    if not series["stopped"]:
        series["longest"] = max(series["longest"], series["missed"])
    series["seen"] = min(series["seen"] + 1, _COUNT_CAP)
    series["missed"], series["quiet"], series["stopped"], series["heard"] = 0, 0, False, start
    return bool(is_new)


@inner
def has_stopped(series: Any, step: int, silence: int) -> bool:
    """Note an observation without the series, `step` after the last. True once for each stop."""
    series["missed"] = min(series["missed"] + 1, _COUNT_CAP)
    if series["stopped"] or series["seen"] < _ESTABLISHED_ROWS:
        return False
    series["quiet"] += min(step, silence // 2)  # The entity's own pauses count for little.
    least = max(_MISSED if silence else _MISSED_WITHOUT_SILENCE, _USUAL_GAPS * series["longest"])
    series["stopped"] = series["missed"] >= least and series["quiet"] >= silence
    return bool(series["stopped"])


@inner
def needs_sibling_range(entity: Any) -> bool:
    """Whether a routine birth is still on trial, and so must be compared with its elders."""
    return bool(
        entity["routine"]
        and entity["expecting"]
        and entity["age"] - entity["age_then"] <= _CONFIRMATION_WINDOW
    )


@inner
def measure_sibling_range(tables: Tables, entity: Any) -> None:
    """Note in the keys how low and how high an entity's settled series of each name last were."""
    for settled_only in (False, True):
        following = entity["tracks"]
        while following:
            series = tables.series_table[following]
            following, key = series["next"], tables.keys[series["key"]]
            siblings, level = (
                tables.keys[key["siblings"]],
                series["rate"] if key["kind"] == COUNTER else series["value"],
            )
            if not settled_only:
                siblings["lowest"], siblings["highest"] = math.inf, -math.inf
            elif (
                series["seen"] >= _ESTABLISHED_ROWS and not series["trial"] and math.isfinite(level)
            ):
                siblings["lowest"], siblings["highest"] = (
                    min(siblings["lowest"], level),
                    max(siblings["highest"], level),
                )


@inner
def is_outside_siblings(siblings: Any, value: float) -> bool:
    low, high = siblings["lowest"], siblings["highest"]
    return bool(value > _SIBLING_FACTOR * high > 0 or 0 <= _SIBLING_FACTOR * value < low < math.inf)


@inner
def is_confirmed(series: Any, confirming: bool) -> bool:
    """Note an observation of a newborn on trial. True once enough have been `confirming`."""
    series["trial"] -= 1
    series["proof"] -= confirming
    if series["proof"] == 0:
        series["trial"] = 0
    return bool(series["proof"] == 0)
