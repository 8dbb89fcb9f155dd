"""Works out each observation's local time, which the seasonal forecast goes by."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.settings.calendar import CalendarSettings
from mousse_core.seasonal.clock import Clock

_DAY = 86_400 * 10**9
YEAR_1973 = 10**17  # An earlier "time" is a row number or an elapsed time, and no date.
_PAGE_DAYS = 256  # Recurring events are unrolled for this long at a time.
_MARGIN_DAYS = 2  # More than any zone's offset.


class CalendarClock:
    """Applies time zones and holidays, and holds no state.

    Making one raises `InputError` if a holiday file is bad.
    """

    def __init__(self, settings: CalendarSettings, input_zone: str | None = None) -> None:
        self._settings, self._zone = settings, settings.time_zone or input_zone
        self._files = []
        if settings.enabled and settings.holiday_files:
            from mousse_connectors.files.ical import read_events  # Slow to import.

            self._files = [read_events(Path(name)) for name in settings.holiday_files]
        self._clock = lru_cache(2048)(self._make_clock)

    def notices(self) -> list[str]:
        """What the holiday files list that is not taken for a holiday."""
        return [
            f"{name} lists observances, such as {file.observances[0]!r:.60}. They count as working "
            "days: put any that you take off in calendar.holidays"
            for name, file in zip(self._settings.holiday_files, self._files, strict=False)
            if file.observances
        ]

    def read(
        self, times: NDArray[np.int64], muted: NDArray[np.bool_], zones: pa.Array | None = None
    ) -> NDArray[np.datetime64] | None:
        """The local times, as `Bank.update` takes its `clock`.

        `zones` is a dictionary array, with "" for the default zone.
        """
        dated = (times >= YEAR_1973) & ~muted
        if not self._settings.enabled or not dated.any():
            return None
        instants = times.view("datetime64[ns]")
        local = np.full(len(times), "NaT", "datetime64[s]")
        groups = times // (_PAGE_DAYS * _DAY) if self._files else np.zeros(len(times), np.int64)
        names = [""] if zones is None else zones.dictionary.to_pylist()
        if zones is not None:
            groups = groups * len(names) + zones.indices.to_numpy()
        for group, rows in _alike(groups, dated):
            page, zone = divmod(group, len(names))
            local[rows] = self._clock(names[zone] or self._zone, page).read(instants[rows])
        return local

    def _make_clock(self, zone: str | None, page: int) -> Clock:
        first = date(1970, 1, 1) + timedelta(page * _PAGE_DAYS - _MARGIN_DAYS)
        last = first + timedelta(_PAGE_DAYS + 2 * _MARGIN_DAYS)
        events = [span for file in self._files for span in file.between(first, last)]
        return Clock(zone, [*self._settings.holidays, *events])


def _alike(groups: NDArray[np.int64], chosen: NDArray[np.bool_]) -> Iterator[tuple[int, Any]]:
    """Each group, and an index of its chosen rows."""
    if groups.min() == groups.max() and chosen.all():
        yield int(groups[0]), slice(None)
        return
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    for part in np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1):
        yield int(groups[part[0]]), part
