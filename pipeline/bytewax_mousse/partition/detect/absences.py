"""Which of an entity's features are dead, so that new ones may have their columns.

Pods come and go under new names. Without this, their entity would grow until it reached a limit on
features, and then be blind to every new one. Absences are counted in the entity's rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import inlined, inner

# All zero for a feature that has been in every row. A vacant column keeps its last feature's name
# until another takes it, so a feature that does come back is then known to have long gaps.
ABSENCE = np.dtype([("rows", "<i2"), ("longest", "<i2"), ("is_vacant", "<i2")])
SEEN_ONCE = -1  # In place of the longest gap.

_DEAD_ROWS = 100  # A feature is dead after so many rows without it...
_USUAL_GAPS = 3  # ...and so many times its longest gap.
_UNKNOWN_GAPS = 10  # The first is so many times more if it was seen only once...
_URGENCY = 10  # ...and so many times less when a limit would keep a new feature out.
_DEAD_SHARE = 0.2  # Otherwise the dead stay until they are this part of the entity.
_MOST_ROWS = 2**15 - 1


@inner
def count(absences: NDArray[Any], row: NDArray[np.float64]) -> bool:
    """Take an entity's row, with the absences of its features. Returns whether any is counting."""
    is_counting = False
    for column in range(len(row)):
        absence = absences[column]
        if np.isfinite(row[column]):
            absence["longest"] = max(absence["longest"], absence["rows"])
            absence["rows"], absence["is_vacant"] = 0, False
        else:
            absence["rows"], is_counting = min(absence["rows"] + 1, _MOST_ROWS), True
    return is_counting


@inner
def vacate(
    absences: NDArray[Any], row: NDArray[np.float64], is_urgent: bool, columns: NDArray[np.int64]
) -> int:
    """Vacate the dead features' columns, if it is time to. Returns how many it put in `columns`."""
    dead = 0
    for column in range(len(row)):
        if _is_dead(absences[column], is_urgent) and not np.isfinite(row[column]):
            columns[dead], dead = column, dead + 1
    if not is_urgent and dead < _DEAD_SHARE * len(row):
        return 0
    for column in columns[:dead]:
        absences[column]["is_vacant"] = True
    return dead


@inlined
def _is_dead(absence: Any, is_urgent: bool) -> bool:
    least = _DEAD_ROWS * (_UNKNOWN_GAPS if absence["longest"] == SEEN_ONCE else 1)
    least = max(least // _URGENCY if is_urgent else least, _USUAL_GAPS * absence["longest"])
    return bool(absence["rows"] >= min(least, _MOST_ROWS) and not absence["is_vacant"])


@inner
def next_vacant(absences: NDArray[Any], row: NDArray[np.float64], first: int) -> int:
    """The first vacant column from `first` on whose feature has not come back, or the width."""
    for column in range(first, len(row)):
        if absences[column]["is_vacant"] and not np.isfinite(row[column]):
            return column
    return len(row)
