"""Faults that keep coming: the declines of a nightly batch of renewals, or bursts of events."""

from typing import Any

import numpy as np

from bytewax_mousse.partition.counts.layout import DAY, FAULT, VOLUME
from mousse_connectors.batches import NO_TIME

_DAYS_NEEDED, _BURSTS_NEEDED = 2, 3
_MEMORY = 16 * DAY  # It holds two sightings of something weekly.
_TOLERANCE = DAY // 16  # A change of the clocks, and half an hour.
_LARGER, _LONGER = 1.5, 2.0  # Beyond so many times the largest and the longest, it is no routine.


def note_sighting(test: Any) -> None:
    """Remember a fault that has recovered, in place of the oldest."""
    place = test["sighting_time"].argmin()
    test["sighting_time"][place] = test["onset_time"][FAULT]
    test["sighting_shift"][place] = test["shift"]
    test["sighting_steps"][place] = test["steps"][FAULT]


def is_routine(test: Any, width: int) -> bool:
    """Whether the open fault is like earlier ones. A fall in volume has its forecast for that."""
    if test["onset_time"][FAULT] == NO_TIME:
        return False
    ago = float(test["onset_time"][FAULT]) - test["sighting_time"]
    alike = (test["sighting_shift"] * test["shift"] > 0) & (ago <= _MEMORY)
    if test["kind"] == VOLUME:
        recurs = test["shift"] > 0 and alike.sum() >= _BURSTS_NEEDED
    else:
        days = np.round(ago / DAY)
        alike &= (np.abs(ago - days * DAY) <= _TOLERANCE) & (days >= 1)
        recurs = width <= _TOLERANCE and len(set(days[alike])) >= _DAYS_NEEDED
    return bool(
        recurs
        and abs(test["shift"]) <= _LARGER * np.abs(test["sighting_shift"][alike]).max()
        and test["steps"][FAULT] <= _LONGER * test["sighting_steps"][alike].max() + 1
    )
