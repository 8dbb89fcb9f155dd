"""Keeps calendars true when the setting for their time zone changes.

An entity has learnt its day on the old zone's clock. So its clock is set back by the difference
between the zones at the change. From then on it follows the new zone's daylight saving.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_core.seasonal.clock import Clock


class ClockShifts:
    """For each slot, the seconds to add to the local time of the default zone."""

    def __init__(self) -> None:
        self._seconds = np.zeros(0, np.int32)

    def change_zone(self, old: str | None, new: str | None, slots: NDArray[Any], now: int) -> None:
        instant = np.array([max(now, 0)], "datetime64[ns]")
        (difference,) = Clock(old).read(instant) - Clock(new).read(instant)
        more = max(int(slots.max(initial=-1)) + 1 - len(self._seconds), 0)
        self._seconds = np.pad(self._seconds, (0, more))
        self._seconds[slots] += difference.astype(np.int32)

    def applied(
        self, clock: NDArray[np.datetime64], slots: NDArray[np.int64], zones: pa.Array | None
    ) -> NDArray[np.datetime64]:
        if not len(self._seconds):
            return clock
        seconds = self._seconds.take(slots, mode="clip") * (slots < len(self._seconds))
        if zones is not None:  # An entity that names its own zone is not affected.
            is_default = np.array([not name for name in zones.dictionary.to_pylist()])
            seconds *= is_default[zones.indices.to_numpy()]
        shifted: NDArray[np.datetime64] = clock + seconds.astype("timedelta64[s]")
        return shifted

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._seconds[slots[slots < len(self._seconds)]] = 0

    def save(self) -> dict[str, NDArray[Any]]:
        return {"clock_shifts": self._seconds}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._seconds = arrays.get("clock_shifts", self._seconds).copy()
