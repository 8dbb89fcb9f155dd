"""Series that stop while their entity goes on, and series that are born in mid-stream.

The detector cannot see either: to it the one is a gap, and the other has a warm-up to go through.
"""

from typing import Any

from bytewax_mousse.partition.compiled import inner

_REGULAR = 10  # Observations with a series, before its absence means anything.
_USUAL_GAPS = 3  # It has stopped once absent for so many times its longest gap,
_MISSED, _MISSED_UNASKED = 3, 10  # and for so many observations: with `silence` set, and without.

# A birth is news after this many observations with none. Each report doubles it, up to the second,
# so that an entity whose series come and go as a routine falls quiet.
_CALM, _MOST_CALM = 50, 10_000
# A newborn must then be other than 0 in a few of its first observations, unlike a one-off.
_TRIAL, _PROOF = 20, 3
_MOST = 2**30


@inner
def calm_needed(entity: Any) -> int:
    return int(min(_CALM << min(entity["births"], 16), _MOST_CALM))


@inner
def note_presence(entity: Any, track: Any, start: int) -> bool:
    """Returns whether the series was born with this observation."""
    born = track["newborn"] and track["seen"] == 0
    if born and entity["calm"] >= calm_needed(entity):
        track["trial"], track["proof"], entity["expecting"] = _TRIAL, _PROOF, True
        entity["born"], entity["calm_before"] = start, entity["calm"]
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
def has_proved(track: Any, value: float) -> bool:
    """Note an observation of a newborn on trial. True if that shows it to be active."""
    track["trial"] -= 1
    track["proof"] -= abs(value) > 0
    if track["proof"] == 0:
        track["trial"] = 0
    return bool(track["proof"] == 0)
