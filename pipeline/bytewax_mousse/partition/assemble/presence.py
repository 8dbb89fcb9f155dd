"""Finds series that stop while their entity goes on, and series that appear in mid-stream.

The detector can see neither. To it a stopped series is a gap, and a new one has a warm-up to go
through. `tables.py` explains the fields that are used here.
"""

import math
from typing import Any

from bytewax_mousse.partition.assemble.metric_types import is_counter
from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.compiled import inner

# A series is established after so many observations. Only then does its absence count.
_ESTABLISHED_ROWS = 10
_USUAL_GAPS = 3  # A series has stopped once it is absent for so many times its longest gap.
# It must also have missed so many observations: with `silence` set, and without.
_MISSED = 3
_MISSED_WITHOUT_SILENCE = 10

# A new series is reported only after this many observations with no new series. Each report doubles
# the number, up to the second constant, so that an entity whose series come and go as a routine
# falls quiet.
_STABLE_ROWS, _MOST_STABLE_ROWS = 50, 10_000
# A new series must then be other than 0 in a few of its first observations, unlike a one-off.
_CONFIRMATION_WINDOW, _CONFIRMING_ROWS = 20, 3
# Where new series are routine, one is reported only if it is this many times above or below all its
# siblings. Those are the entity's established series with the same name and other tags.
_SIBLING_FACTOR = 2
# At these ages of an entity, a series that was in at most this share of its observations is seldom.
_SELDOM_AGES, _SELDOM_SHARE = (199, 999), 0.011
_COUNT_CAP = 2**30


@inner
def stable_rows_needed(entity: Any) -> int:
    """How many observations with no new series had to precede the latest, for it to be reported.

    A routine one needed only the minimum, because it is also compared with its siblings.
    """
    needed = min(_STABLE_ROWS << min(entity["births"], 16), _MOST_STABLE_ROWS)
    return int(_STABLE_ROWS if entity["routine"] else needed)


@inner
def note_presence(entity: Any, series: Any, start: int) -> bool:
    """Note an observation that has the series. Returns whether the series is new with it."""
    is_new = series["newborn"] and series["seen"] == 0 and not series["twin"]
    if is_new and entity["calm"] >= _STABLE_ROWS:
        series["trial"] = _CONFIRMATION_WINDOW
        series["proof"] = _CONFIRMING_ROWS
        entity["expecting"] = True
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
    """Note an observation that the series has `missed`, and comes `step` after the last one.

    Returns True once each time that the series stops.
    """
    if series["stopped"] or series["seen"] < _ESTABLISHED_ROWS:
        return False
    series["quiet"] += min(step, silence // 2)  # The entity's own pauses count for little.
    least = max(_MISSED if silence else _MISSED_WITHOUT_SILENCE, _USUAL_GAPS * series["longest"])
    series["stopped"] = series["missed"] >= least and series["quiet"] >= silence
    return bool(series["stopped"])


@inner
def is_seldom(entity: Any, series: Any) -> bool:
    """Whether a series seems to be sent only on change. A subscription opens with every value."""
    is_due = entity["age"] in _SELDOM_AGES and 2 * entity["calm"] > entity["age"]
    return bool(is_due and series["opening"] and series["seen"] <= _SELDOM_SHARE * entity["age"])


@inner
def needs_sibling_range(entity: Any) -> bool:
    """Whether a routine new series awaits confirmation, and must be compared with its siblings."""
    return bool(
        entity["routine"]
        and entity["expecting"]
        and entity["age"] - entity["age_then"] <= _CONFIRMATION_WINDOW
    )


@inner
def measure_sibling_range(tables: Tables, entity: Any) -> None:
    """For each name, note in its key the lowest and highest of the entity's established series."""
    for settled_only in (False, True):
        following = entity["tracks"]
        while following:
            series = tables.series_table[following]
            following, key = series["next"], tables.keys[series["key"]]
            siblings = tables.keys[key["siblings"]]
            level = series["rate"] if is_counter(series, key) else series["value"]
            if not settled_only:
                siblings["lowest"], siblings["highest"] = math.inf, -math.inf
            elif (
                series["seen"] >= _ESTABLISHED_ROWS and not series["trial"] and math.isfinite(level)
            ):
                siblings["lowest"] = min(siblings["lowest"], level)
                siblings["highest"] = max(siblings["highest"], level)


@inner
def is_outside_siblings(siblings: Any, value: float) -> bool:
    low, high = siblings["lowest"], siblings["highest"]
    return bool(value > _SIBLING_FACTOR * high > 0 or 0 <= _SIBLING_FACTOR * value < low < math.inf)


@inner
def is_confirmed(series: Any, confirming: bool) -> bool:
    """Note an observation of an unconfirmed new series. True once enough were `confirming`."""
    series["trial"] -= 1
    series["proof"] -= confirming
    if series["proof"] == 0:
        series["trial"] = 0
    return bool(series["proof"] == 0)
