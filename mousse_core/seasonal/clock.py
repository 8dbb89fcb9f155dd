"""What the clock on the wall says at each instant, and which times the calendar leaves out."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

Seconds = NDArray[np.int64]
Span = tuple[datetime, datetime]

_SECONDS = np.dtype("datetime64[s]")
_NAT = np.iinfo(np.int64).min
_DAY = 86_400
_PAGE = 64 * _DAY  # A zone's offsets are looked up for this long at a time.
_FIRST, _LAST = -9 * 10**9, 250 * 10**9  # Years 1684 to 9892, which every zone can be asked about.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}")


class Clock:
    """Turns instants into local wall-clock time, with NaT during holidays.

    >>> clock = Clock("Europe/Berlin", ["2026-12-25"])
    >>> times = np.array(["2026-07-01T08:00", "2026-12-24T23:30"], "datetime64[m]")
    >>> clock.read(times).astype(str).tolist()
    ['2026-07-01T10:00:00', 'NaT']

    Args:
        timezone: An IANA name. Without one, the clock shows UTC.
        holidays: Each is a date, for that whole local day, or a span: `(start, end)` or
            `"start/end"`. A span stops short of a time at its end, but includes a date there.
            Text and `datetime`s are local unless they carry an offset. A `datetime64` finer than
            a day is an instant in UTC, like those that `read` takes.
    """

    def __init__(self, timezone: str | None = None, holidays: Iterable[Any] = ()) -> None:
        if isinstance(holidays, str | date | np.datetime64):
            holidays = [holidays]
        self._zone = None if timezone is None else zone_named(timezone)
        self._spans = sorted({span_of(holiday) for holiday in holidays}, key=_spelt)
        self._local = _edges(span for span in self._spans if span[0].tzinfo is None)
        self._absolute = _edges(span for span in self._spans if span[0].tzinfo is not None)
        # From, until and offset: a stretch with no holiday and no change of the clocks.
        self._plain = (0, 0, 0)

    def settings(self) -> dict[str, Any]:
        """Keywords that make this clock again, and that survive JSON."""
        return {
            "timezone": self._zone.key if self._zone else None,
            "holidays": [_spelt(span) for span in self._spans],
        }

    def read(self, times: ArrayLike) -> NDArray[np.datetime64]:
        """Local `datetime64[s]` in the shape of `times`, which are `datetime64` in UTC.

        NaT stays NaT, and a time outside the years 1684 to 9892 becomes it.
        """
        instants = np.asarray(times)
        if instants.dtype.kind != "M" and instants.size:
            raise ValueError(f"times must be datetime64 instants in UTC, not {instants.dtype}")
        seconds = instants.astype(_SECONDS).view(np.int64)
        start, end, offset = self._plain
        if seconds.size == 1:
            plain = start <= seconds.item() < end
        else:
            plain = not seconds.size or (start <= seconds.min() and seconds.max() < end)
        if not plain:
            seconds = self._convert(seconds.reshape(-1)).reshape(seconds.shape)
        elif offset:
            seconds += offset
        return seconds.view(_SECONDS)

    def _convert(self, seconds: Seconds) -> Seconds:
        local = np.full(len(seconds), _NAT)
        known = (seconds >= _FIRST) & (seconds < _LAST)
        if not known.any():
            return local
        instants = seconds[known]
        pages = np.unique(instants // _PAGE).tolist()
        changes, offsets = np.concatenate([_offsets(self._zone, page) for page in pages]).T
        ahead = offsets[np.searchsorted(changes, instants, "right") - 1]
        away = _inside(self._absolute, instants) | _inside(self._local, instants + ahead)
        local[known] = np.where(away, _NAT, instants + ahead)
        if not away[-1]:
            now, offset = int(instants[-1]), int(ahead[-1])
            page_end = [(now // _PAGE + 1) * _PAGE]
            edges = np.r_[changes, page_end, self._absolute, self._local - offset, _FIRST, _LAST]
            self._plain = int(edges[edges <= now].max()), int(edges[edges > now].min()), offset
        return local


def zone_named(name: str) -> ZoneInfo:
    """The zone of that IANA name, or a `ValueError` that says what a name looks like."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise ValueError(
            f"there is no time zone called {name!r}: use an IANA name, such as Europe/Berlin or UTC"
        ) from None


def span_of(holiday: Any) -> Span:
    """A holiday's first moment and the first after it: both local, or both in UTC."""
    try:
        ends = holiday.split("/") if isinstance(holiday, str) else holiday
        ends = [ends] if isinstance(ends, date | np.datetime64) else list(ends)
        moments = [_moment(end) for end in ends]
        start, end = _start_of(moments[0]), _start_of(moments[-1])
        if not isinstance(moments[-1], datetime):
            end += timedelta(days=1)
    except (ValueError, TypeError, IndexError, OverflowError):
        moments = []
    if len(moments) not in (1, 2):
        raise ValueError(
            f"the holiday {holiday!r} is not a date, such as 2026-12-25, nor a span, such as "
            "2026-12-24T12:00/2026-12-27T06:00"
        )
    if len(moments) == 1 and isinstance(moments[0], datetime):
        raise ValueError(f"the holiday {holiday!r} is one moment: give a date, or a start and end")
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise ValueError(
            f"the holiday {holiday!r} needs an offset from UTC at both ends or neither"
        )
    if end <= start:
        raise ValueError(f"the holiday {holiday!r} must end after it starts")
    return start, end


def _moment(given: Any) -> date:
    if isinstance(given, str):
        text = given.strip()
        return (date if _DATE.fullmatch(text) else datetime).fromisoformat(text)
    if isinstance(given, np.datetime64):
        if np.datetime_data(given.dtype)[0] in ("Y", "M", "W"):
            raise ValueError
        instant = given.dtype != np.dtype("datetime64[D]")
        given = (given.astype(_SECONDS) if instant else given).item()
        if isinstance(given, datetime):
            return given.replace(tzinfo=UTC)
    if not isinstance(given, date):
        raise TypeError
    return given


def _start_of(moment: date) -> datetime:
    if not isinstance(moment, datetime):
        return datetime(moment.year, moment.month, moment.day)
    return (moment.astimezone(UTC) if moment.tzinfo else moment).replace(microsecond=0)


def _spelt(span: Span) -> list[str]:
    return [end.isoformat() for end in span]


def _edges(spans: Iterable[Span]) -> Seconds:
    """The starts and ends of the spans' union, in turn."""
    edges: list[int] = []
    for span in sorted(spans):
        start, end = (int(moment.replace(tzinfo=UTC).timestamp()) for moment in span)
        if edges and start <= edges[-1]:
            edges[-1] = max(edges[-1], end)
        else:
            edges += [start, end]
    return np.array(edges, np.int64)


def _inside(edges: Seconds, seconds: Seconds) -> NDArray[np.bool_]:
    return np.asarray(np.searchsorted(edges, seconds, "right") % 2 == 1)


@lru_cache(8192)
def _offsets(zone: ZoneInfo | None, page: int) -> Seconds:
    """Pairs of an instant and the offset from then on: at the page's start, and at each change."""

    def offset(second: int) -> int:
        moment = (_EPOCH + timedelta(seconds=second)).astimezone(zone or UTC)
        return int((moment.utcoffset() or timedelta()).total_seconds())

    found = [(page * _PAGE, offset(page * _PAGE))]
    for day in range(page * _PAGE, (page + 1) * _PAGE, _DAY):
        before, after = day, day + _DAY
        if offset(after) == found[-1][1]:
            continue
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (middle, after) if offset(middle) == found[-1][1] else (before, middle)
        found.append((after, offset(after)))
    return np.array(found, np.int64)
