"""Faults that come at the same time of day, such as the declines of a nightly batch of renewals."""

from typing import Any

import numpy as np

from bytewax_mousse.partition.counts.layout import DAY, FAULT, VOLUME
from mousse_connectors.batches import NO_TIME

_SIGHTINGS_NEEDED = 2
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
    """Whether the open fault is like earlier ones. The volume has its forecast for that."""
    if test["kind"] == VOLUME or width > _TOLERANCE or test["onset_time"][FAULT] == NO_TIME:
        return False
    ago = float(test["onset_time"][FAULT]) - test["sighting_time"]
    days = np.round(ago / DAY)
    alike = (np.abs(ago - days * DAY) <= _TOLERANCE) & (days >= 1) & (ago <= _MEMORY)
    alike &= test["sighting_shift"] * test["shift"] > 0
    return bool(
        len(set(days[alike])) >= _SIGHTINGS_NEEDED
        and abs(test["shift"]) <= _LARGER * np.abs(test["sighting_shift"][alike]).max()
        and test["steps"][FAULT] <= _LONGER * test["sighting_steps"][alike].max() + 1
    )
