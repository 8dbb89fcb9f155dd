"""Series that stop while their entity goes on, and series that are born in mid-stream.

The detector cannot see either: to it the one is a gap, and the other has a warm-up to go through.
"""

import math
from typing import Any

from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.assemble.tracks import COUNTER
from bytewax_mousse.partition.compiled import inner

_REGULAR = 10  # Observations with a series, before its absence means anything.
_USUAL_GAPS = 3  # It has stopped once absent for so many times its longest gap,
_MISSED, _MISSED_UNASKED = 3, 10  # and for so many observations: with `silence` set, and without.

# A birth is news after this many observations with none. Each report doubles it, up to the second,
# so that an entity whose series come and go as a routine falls quiet.
_CALM, _MOST_CALM = 50, 10_000
# A newborn must then be other than 0 in a few of its first observations, unlike a one-off.
_TRIAL, _PROOF = 20, 3
# Once births are a routine, one is news only so many times beyond all its elders of the same name.
_UNLIKE = 2
_MOST = 2**30


@inner
def calm_needed(entity: Any) -> int:
    """Before the latest birth, for it to be news in itself. A routine one needed only the least."""
    needed = min(_CALM << min(entity["births"], 16), _MOST_CALM)
    return int(_CALM if entity["routine"] else needed)


@inner
def note_presence(entity: Any, track: Any, start: int) -> bool:
    """Returns whether the series was born with this observation."""
    born = track["newborn"] and track["seen"] == 0
    if born and entity["calm"] >= _CALM:
        track["trial"], track["proof"], entity["expecting"] = _TRIAL, _PROOF, True
        entity["born"], entity["calm_before"], entity["routine"] = start, entity["calm"], False
        entity["age_then"] = entity["age"]
        entity["routine"] = entity["calm"] < calm_needed(entity)
    if not track["stopped"]:
        track["longest"] = max(track["longest"], track["missed"])
    track["seen"] = min(track["seen"] + 1, _MOST)
    track["missed"], track["quiet"], track["stopped"], track["heard"] = 0, 0, False, start
    return bool(born)


@inner
def has_stopped(track: Any, step: int, silence: int) -> bool:
    """Note an observation without the series, `step` after the last. True once for each stop."""
    track["missed"] = min(track["missed"] + 1, _MOST)
    if track["stopped"] or track["seen"] < _REGULAR:
        return False
    track["quiet"] += min(step, silence // 2)  # The entity's own pauses count for little.
    least = max(_MISSED if silence else _MISSED_UNASKED, _USUAL_GAPS * track["longest"])
    track["stopped"] = track["missed"] >= least and track["quiet"] >= silence
    return bool(track["stopped"])


@inner
def is_in_doubt(entity: Any) -> bool:
    """Whether a routine birth is still on trial, and so must be compared with its elders."""
    return bool(
        entity["routine"] and entity["expecting"] and entity["age"] - entity["age_then"] <= _TRIAL
    )


@inner
def survey_elders(tables: Tables, entity: Any) -> None:
    """Note in the keys how low and how high an entity's settled series of each name last were."""
    for settled_only in (False, True):
        following = entity["tracks"]
        while following:
            track = tables.tracks[following]
            following, key = track["next"], tables.keys[track["key"]]
            kin, level = (
                tables.keys[key["kin"]],
                track["rate"] if key["kind"] == COUNTER else track["value"],
            )
            if not settled_only:
                kin["lowest"], kin["highest"] = math.inf, -math.inf
            elif track["seen"] >= _REGULAR and not track["trial"] and math.isfinite(level):
                kin["lowest"], kin["highest"] = (
                    min(kin["lowest"], level),
                    max(kin["highest"], level),
                )


@inner
def is_unlike(kin: Any, value: float) -> bool:
    low, high = kin["lowest"], kin["highest"]
    return bool(value > _UNLIKE * high > 0 or 0 <= _UNLIKE * value < low < math.inf)


@inner
def has_proved(track: Any, telling: bool) -> bool:
    """Note an observation of a newborn on trial. True once enough have been `telling`."""
    track["trial"] -= 1
    track["proof"] -= telling
    if track["proof"] == 0:
        track["trial"] = 0
    return bool(track["proof"] == 0)
