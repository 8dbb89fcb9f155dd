"""The events of an iCalendar file (RFC 5545), as spans of time."""

import codecs
import re
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import icalendar
import recurring_ical_events

from mousse_connectors.errors import InputError
from mousse_connectors.files.text import marked_encoding
from mousse_connectors.printable import safe

Span = tuple[datetime, datetime]

_MOST_BYTES = 16 << 20
_TIMING = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_TOO_OFTEN = {"SECONDLY", "MINUTELY", "HOURLY"}
# What the libraries raise for a malformed file.
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, OSError)
_DAY, _SECOND = timedelta(days=1), timedelta(seconds=1)

# Below the word for an observance, Google's holiday feeds say how to hide it. That is translated,
# but always gives a path through Google's menus.
_HOW_TO_HIDE = re.compile(r"(?:\n|\\n)To hide observances")
_MENU_PATH = re.compile(r"(?:\n|\\n).*Google.*\s>\s")
_FEED_UID = re.compile(r"\d{8}_\w+@google\.com")


class Events:
    """The events of one file. Threads may share it.

    A rule may repeat for ever, so its occurrences are worked out only on request.
    `observances` holds the titles of the events that are left out because they are working days.
    """

    def __init__(self, text: str) -> None:
        lines = text.upper().split("\r\n")
        if not lines[0].startswith("BEGIN:VCALENDAR"):
            raise ValueError("it does not start with BEGIN:VCALENDAR")
        if lines.count("BEGIN:VCALENDAR") != lines.count("END:VCALENDAR"):
            raise ValueError("it is cut short, before END:VCALENDAR")
        with warnings.catch_warnings(action="ignore"):  # Of a zone's name that had to be tidied.
            calendars = icalendar.Calendar.from_ical(text.encode(), multiple=True)
        events = [event for each in calendars for event in each.walk("VEVENT")]
        if not events:
            raise ValueError("it holds no event")
        for event in events:
            if fault := _fault(event):
                raise ValueError(f"the event {event.get('SUMMARY', '')!s:.60} {fault}")
        self.observances = [str(each.get("SUMMARY", "")) for each in filter(_is_observance, events)]
        for calendar in calendars:
            _align_series(calendar)
        self._queries = [recurring_ical_events.of(each) for each in calendars]
        self._lock = threading.Lock()
        self.between(date(2000, 1, 1), date(2000, 1, 2))

    def between(self, start: date, end: date) -> list[Span]:
        """The events that touch these dates. One with no zone, such as a whole day, is local."""
        with self._lock:
            found = [event for query in self._queries for event in query.between(start, end)]
        held = (each for each in found if each.get("STATUS", "").upper() != "CANCELLED")
        spans = (_span(each) for each in held if not _is_observance(each))
        return [span for span in spans if span[0] < span[1]]


def read_events(path: Path) -> Events:
    """Read a file, or raise an `InputError` that names it and the event at fault."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the calendar {path}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"the calendar {path} is over {_MOST_BYTES >> 20} MiB long")
    try:
        return _parsed(data)
    except _MALFORMED as error:
        raise InputError(f"cannot use the calendar {path}: {safe(str(error), 200)}") from None


@lru_cache(16)
def _parsed(data: bytes) -> Events:
    return Events("".join(line + "\r\n" for line in _unfolded(data)))


def _unfolded(data: bytes) -> list[str]:
    """The logical lines. A fold may come after a space, or between the bytes of a character."""
    if (encoding := marked_encoding(data)) and encoding != "utf-8":
        data = data.decode(encoding, "replace").encode()
    lines = data.replace(codecs.BOM_UTF8, b"").strip(b" \t\r\n\x1a\0").splitlines() or [b""]
    padding = lines[0][len(lines[0].rstrip()) :]  # What an editor has added to every line.
    joined = b"\n".join(filter(None, (line.removesuffix(padding) for line in lines)))
    # A title in another encoding is misspelt, which does no harm.
    text = re.sub(rb"\n[ \t]", b"", joined).decode(errors="replace")
    return [line.rstrip() for line in text.split("\n") if line.strip()]


def _is_observance(event: Any) -> bool:
    """Whether Google's holiday feed lists it as a working day, such as Valentine's Day."""
    text, is_from_feed = str(event.get("DESCRIPTION", "")), _FEED_UID.match(str(event.get("UID")))
    return bool(_HOW_TO_HIDE.search(text) or (is_from_feed and _MENU_PATH.search(text)))


def _align_series(calendar: Any) -> None:
    """Write each series' end and exceptions as its start is written: as dates, or as times.

    RFC 5545 asks for that. But Exchange names a day of an all-day series by its local midnight,
    often in UTC, and others end a series of times with a date.
    """
    events, zones = calendar.walk("VEVENT"), _zones(calendar)
    starts = {each.get("UID"): each.start for each in events if "RECURRENCE-ID" not in each}
    for event in events:
        start = starts.get(event.get("UID")) if "RECURRENCE-ID" in event else event.start
        for rule in _listed(event.get("RRULE", [])):
            if "UNTIL" in rule:
                rule["UNTIL"] = [_until(rule["UNTIL"][0], event.start, zones)]
        if start is None or isinstance(start, datetime):
            continue
        for name in ("EXDATE", "RDATE", "RECURRENCE-ID"):
            for value in _listed(event.get(name, [])):
                for each in getattr(value, "dts", [value]):
                    if isinstance(each.dt, datetime):
                        each.dt = _day(each.dt, zones)


def _zones(calendar: Any) -> list[tzinfo]:
    """The zones in which the file's author may have been."""
    zones: list[tzinfo] = []
    with suppress(*_MALFORMED):
        zones.append(ZoneInfo(str(calendar["X-WR-TIMEZONE"])))
    for zone in calendar.walk("VTIMEZONE"):
        with suppress(*_MALFORMED):  # One that an event uses has been checked already.
            zones.append(zone.to_tz())
    return zones


def _until(until: date, start: date, zones: Sequence[tzinfo]) -> date:
    if not isinstance(start, datetime):
        return _day(until, zones) if isinstance(until, datetime) else until
    last = until if isinstance(until, datetime) else datetime.combine(until, time(23, 59, 59))
    if start.tzinfo and not last.tzinfo and last.year < date.max.year:
        return last.replace(tzinfo=start.tzinfo).astimezone(UTC)
    return last


def _day(moment: datetime, zones: Sequence[tzinfo]) -> date:
    """The day whose first or last second this is, where the file was written.

    If none of its zones has midnight then, the nearest midnight is meant.
    """
    if moment.utcoffset() != timedelta() or moment.year == date.max.year:
        return moment.date()
    is_last = moment.second == 59
    edge = moment + is_last * _SECOND
    if edge.second or edge.minute % 15:  # It is midnight nowhere.
        return moment.date()
    local = (edge.astimezone(zone) for zone in zones)
    nearest = edge + _DAY * (edge.time() > time(12))
    return next((each for each in local if each.time() == time()), nearest).date() - is_last * _DAY


def _fault(event: Any) -> str:
    for name, problem in event.errors:
        if name is None or name.upper() in _TIMING:
            return f"has a bad {name or 'line'}: {problem}"
    if "DTSTART" not in event:
        return "has no DTSTART"
    for name in _TIMING:
        for value in _listed(event.get(name, [])):
            zone = value.params.get("TZID")
            times = (each.dt for each in getattr(value, "dts", [value])) if zone else ()
            if any(isinstance(each, datetime) and not each.tzinfo for each in times):
                return f"is in the unknown time zone {zone}"
    for rule in _listed(event.get("RRULE", [])):
        if _TOO_OFTEN & set(rule.get("FREQ", ())):
            return "repeats by the hour or less, which is routine and no holiday"
        if min(rule.get("INTERVAL", [1])) < 1:
            return "has an INTERVAL below 1"
    start, end = (_moment(each).replace(tzinfo=None) for each in (event.start, event.end))
    zones = {getattr(each, "tzinfo", None) is None for each in (event.start, event.end)}
    is_reversed = event.end < event.start if zones == {False} else end - start < timedelta()
    return "ends before it starts" if is_reversed else ""


def _span(event: Any) -> Span:
    start, end = event["DTSTART"].dt, event["DTEND"].dt
    if start == end and not isinstance(start, datetime):  # As some publishers write one day.
        end += _DAY
    return _moment(start), _moment(end)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _moment(when: date) -> datetime:
    return when if isinstance(when, datetime) else datetime(when.year, when.month, when.day)
