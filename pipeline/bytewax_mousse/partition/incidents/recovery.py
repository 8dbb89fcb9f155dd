"""Follows one feature of an incident from row to row: how far off it is, and whether it is back."""

from typing import Any

import numpy as np

from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.incidents.severity import STUCK_SIZE, size_of, weight
from bytewax_mousse.partition.incidents.tables import ERRATIC, FROZEN, MISSING, MOVED, NEW

# A row outside the range undoes this many inside it. So a stray value only delays a recovery,
# and a feature that is outside a quarter of the time has not recovered.
RECOVERY_PENALTY = 3
# A move is a trifle if it is this small, and has at most this part of the incident's top weight.
_TRIFLE_SIZE, _TRIFLE_SHARE = 0.5, 0.2
_MASKED = 0.5  # A fault goes on while the gap to a peer is within this factor of what it was.
_USUAL_GAPS = 3  # A series is not gone until it is absent for so many times its longest gap.
_MOST_DRIFT = 0.5  # As a part of the expected value.
_JITTER_RATE = 0.05  # The weight of an EWMA of an erratic feature's last 20 or so steps.
# A step counts as at most so many times `most_jitter`. So even a wild feature is seen to be calm
# within 50 rows.
_LONGEST_STEP = 4


@inlined
def is_gone(feature: Any) -> bool:
    return bool(feature["missed"] >= feature["patience"])


@inlined
def is_relapse(feature: Any, cell: tuple[float, float, float]) -> bool:
    """Whether a value goes at least halfway to that of a clear fault."""
    value, least, most = cell
    share = (value - feature["origin"] - feature["drift"]) / feature["move"]
    return bool(feature["is_clear"] and share >= 0.5 and not least <= value <= most)


@inlined
def compare_with_peer(feature: Any, value: float, peer_value: float) -> None:
    """Note what part of its first gap to its peer a feature still has."""
    gap = value - feature["peer_intercept"] - feature["peer_slope"] * peer_value
    if np.isfinite(gap):
        feature["peer_share"] = gap / feature["peer_gap"]


@inner
def follow(
    feature: Any, seq: int, cell: tuple[float, float, float], calm_needed: int, top_weight: float
) -> float:
    """Take a feature's next value and expected range. Returns its weight, or -1 if it is normal.

    A gap says nothing about a feature that moved or froze, until the series is gone.
    """
    value, least, most = cell
    fault = feature["fault"]
    if not np.isfinite(value):
        if fault == MISSING:
            return -1.0 if feature["calm"] or is_gone(feature) else weight(STUCK_SIZE)
        if fault != NEW:
            feature["missed"] += not is_gone(feature)
            return -1.0 if feature["calm"] or is_gone(feature) else 0.0
        value = 0.0
    if not is_gone(feature):
        feature["patience"] = max(feature["patience"], _USUAL_GAPS * feature["missed"])
    feature["missed"] = 0
    if fault == MISSING:
        feature["calm"], feature["latest"] = calm_needed, value
        return -1.0
    expected = _update_normal_range(feature, value, least, most)
    size = size_of(value, expected, feature["scale"], feature["spread"], feature["is_count"] > 0)
    low, high = feature["low"], feature["high"]
    away = not (low <= value <= high or low <= value - feature["drift"] <= high)
    if fault == MOVED:
        away = away and not (size < _TRIFLE_SIZE and weight(size) < _TRIFLE_SHARE * top_weight)
        if np.isnan(feature["slack"]) and feature["weight"] >= _TRIFLE_SHARE * top_weight:
            away = away or _MASKED < feature["peer_share"] < 1 / _MASKED
    elif fault == ERRATIC:  # Most of its values may be as near as ever.
        step = min(abs(value - feature["latest"]), _LONGEST_STEP * feature["most_jitter"])
        feature["jitter"] += _JITTER_RATE * (step - feature["jitter"])
        away = feature["jitter"] > feature["most_jitter"]
    else:
        size = STUCK_SIZE
        if fault == FROZEN:  # A coarse gauge repeats itself often, even when it is well.
            away = value == feature["latest"] and feature["calm"] == 0
    feature["latest"] = value
    if not away:
        feature["calm"] = min(feature["calm"] + 1, calm_needed + RECOVERY_PENALTY)
        return -1.0
    is_expected = least <= value <= most
    now = 0.0 if is_expected and fault == MOVED else weight(size)
    feature["calm"] = 0 if is_relapse(feature, cell) else max(feature["calm"] - RECOVERY_PENALTY, 0)
    feature["weight"] = max(feature["weight"], now)
    if abs(value - expected) > abs(feature["farthest"] - feature["expected"]) and not is_expected:
        feature["farthest"], feature["expected"], feature["farthest_seq"] = value, expected, seq
    return now


@inner
def _update_normal_range(feature: Any, value: float, least: float, most: float) -> float:
    """Make the normal range follow the expected range, `least` to `most`. Returns its centre.

    A feature whose faulty value lay within the expected range keeps a fixed normal range and
    expected value instead. That lasts until the expected range has moved away from the faulty
    value.
    """
    alarming = feature["origin"] + feature["move"]
    is_fixed = np.isnan(feature["slack"])
    if is_fixed and feature["fault"] == MOVED and (alarming < least or alarming > most):
        feature["slack"], feature["drift"], is_fixed = 0.0, 0.0, False
    if is_fixed:
        _note_jump(feature, value)
        return float(feature["expected"])
    if least <= most:
        feature["low"], feature["high"] = least - feature["slack"], most + feature["slack"]
    return float(feature["low"] / 2 + feature["high"] / 2)


@inner
def _note_jump(feature: Any, value: float) -> None:
    """A feature that jumps back by as much as it moved is normal where it lands.

    Over a long incident, its daily cycle may have taken it far from what was expected at first.
    """
    jump, size = value - feature["latest"], abs(feature["move"])
    width = feature["high"] - feature["low"]  # Noise jumps less far.
    if abs(jump) > max(size / 2, width):
        feature["unreturned"] += jump
        drift = value - feature["expected"]
        is_back = abs(feature["unreturned"]) <= min(size / 3, width / 2)
        is_likely = abs(drift) <= _MOST_DRIFT * abs(feature["expected"])
        feature["drift"] = drift if is_back and is_likely else 0.0
