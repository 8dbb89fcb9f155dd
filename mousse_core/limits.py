"""The user's least change and direction for each feature, applied to an alarm."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.alarm import Alarm, Floats
from mousse_core.kernels.memories import CLEARLY_MORE
from mousse_core.kernels.model import SHIFT, SHIFTS

Limits: TypeAlias = tuple[Floats, NDArray[np.integer[Any]]]
"""Per feature, the least change that matters and its direction: 1 up, -1 down, 0 both."""


def _padded(limits: Limits, width: int) -> Floats:
    padded, known = np.zeros((2, width)), min(width, len(limits[0]))
    padded[:, :known] = limits[0][:known], limits[1][:known]
    return padded


def within_limits(weights: Floats, half_move: Floats, limits: Limits, enough: float) -> Floats:
    """The weights of the features that matter, or zeros if those alone are no change.

    They are one if the highest is `enough`, or near the highest of all.
    """
    least, direction = _padded(limits, len(weights))
    kept = weights * ((np.abs(half_move) >= least / 2) & (half_move * direction >= 0))
    return np.asarray(kept * (kept.max() >= min(weights.max() / CLEARLY_MORE, enough)))


def dismiss(alarm: Alarm, half_move: Floats, limits: Limits) -> None:
    """Take back what an alarm has silenced, since nobody was told of it."""
    head = alarm.entity["head"]
    head["rest"] = 0
    alarm.entity["window"] = 0
    alarm.live_track("reported")[:] = 0
    if alarm.test == SHIFT:  # A creep that is only too small so far must be looked at again.
        floor, (_, direction) = alarm.floor(SHIFT), _padded(limits, len(half_move))
        small = np.flatnonzero((alarm.ratios(SHIFT) > floor) & (half_move * direction >= 0))
        shift = np.abs(alarm.track("smooth") - alarm.track("baseline"))
        alarm.live_track("told")[small] = 0
        alarm.entity["tracks"][SHIFTS, small] = np.sqrt(CLEARLY_MORE) * shift[small] / floor
