"""Checks a series' type against its readings: a counter never keeps falling, and a gauge does fall.

Where the type was only guessed from a name, the series is retyped, and then gives a feature of
another name. So no model ever sees one feature change its meaning. Where the type was declared,
there is only a finding for the user.
"""

import math
from typing import Any

from bytewax_mousse.partition.assemble.counters import rise_between
from bytewax_mousse.partition.assemble.series_index import COUNTER
from bytewax_mousse.partition.compiled import inner
from bytewax_mousse.partition.read.series import SEEMS_COUNTER, UNTYPED

MADE_RATE, MADE_GAUGE, KEEPS_FALLING, SELDOM = 1, 2, 3, 4  # The findings.

_RISES = 10  # Noise rises so often in a row about once in 40 million times.
# A series that first stood still for so many observations may be a gauge that has begun to leak.
# It must rise this often too, which gives the detector time to report it. So must one that is named
# like a level: memory often grows for dozens of readings in a row.
_LONG_STANDSTILL = 100
_PROOF = 30  # After so many rises in a row, a fall to less than half is surely a restart.
_FORGIVEN_AFTER = 200  # A counter's falls no longer count after so many readings without one.
# A fall to less than half weighs 1, since it may be a restart, and a smaller one weighs 2.
_NO_COUNTER, _TO_RETYPE, _TO_WARN = 2, 4, 8


@inner
def is_counter(series: Any, key: Any) -> bool:
    return bool((key["kind"] == COUNTER) != series["retyped"])


@inner
def is_guessed(series: Any, key: Any) -> bool:
    return bool(key["guessable"] and series["declared"] in (SEEMS_COUNTER, UNTYPED))


@inner
def check_type(series: Any, key: Any, reading: float, time: int) -> None:
    """Call it for a counter or a guessed series, before the series takes the reading."""
    last = series["value"]
    if math.isnan(last) or time <= series["time"]:
        return
    series["unfallen"] = min(series["unfallen"] + 1, _FORGIVEN_AFTER)
    if reading >= 0 and not math.isnan(
        rise_between(last, reading, series["rate"] * series["step"])
    ):
        if reading != last:
            is_first_move = series["rises"] == 0 and series["falls"] == 0
            series["slow_start"] |= is_first_move and series["seen"] > _LONG_STANDSTILL
            series["rises"] = min(series["rises"] + 1, _LONG_STANDSTILL)
            series["proven"] |= series["rises"] >= _PROOF and is_counter(series, key)
    elif reading != last:
        weight = 2 if 2 * reading > last or reading < 0 else 0 if series["proven"] else 1
        series["falls"] = min(series["falls"] + weight, _TO_WARN)
        series["rises"] = series["unfallen"] = 0
    if is_counter(series, key):
        _check_counter(series, key)
    elif key["kind"] == COUNTER:
        if series["rises"] >= _PROOF:  # It was restarting again and again.
            series["retyped"], series["falls"] = False, 0
    elif series["falls"] < _NO_COUNTER and series["rises"] >= (
        _LONG_STANDSTILL if series["slow_start"] or key["like_a_level"] else _RISES
    ):
        series["retyped"], key["finding"] = True, MADE_RATE


@inner
def _check_counter(series: Any, key: Any) -> None:
    is_trusted = series["proven"] and not key["like_a_level"]
    if series["rises"] >= _PROOF or series["unfallen"] >= _FORGIVEN_AFTER:
        series["falls"] = 0
    elif not is_guessed(series, key):
        if series["falls"] >= _TO_WARN:
            key["finding"] = KEEPS_FALLING
    elif series["falls"] >= (_TO_RETYPE if key["kind"] == COUNTER or is_trusted else _NO_COUNTER):
        series["retyped"], series["proven"] = not series["retyped"], False
        if key["kind"] == COUNTER:
            key["finding"] = MADE_GAUGE
