"""The events of an iCalendar file (RFC 5545), as spans of time."""

import threading
import warnings
from datetime import date, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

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


class Events:
    """The events of one file. Threads may share it.

    A rule may repeat for ever, so its occurrences are worked out only on request.
    """

    def __init__(self, text: str) -> None:
        if not text.upper().startswith("BEGIN:VCALENDAR"):
            raise ValueError("it does not start with BEGIN:VCALENDAR")
        if text.upper().count("BEGIN:VCALENDAR") != text.upper().count("END:VCALENDAR"):
            raise ValueError("it is cut short, before END:VCALENDAR")
        with warnings.catch_warnings(action="ignore"):  # Of a zone's name that had to be tidied.
            calendars = icalendar.Calendar.from_ical(text.encode(), multiple=True)
        events = [event for each in calendars for event in each.walk("VEVENT")]
        if not events:
            raise ValueError("it holds no event")
        for event in events:
            if fault := _fault(event):
                raise ValueError(f"the event {event.get('SUMMARY', '')!s:.60} {fault}")
        self._queries = [recurring_ical_events.of(each) for each in calendars]
        self._lock = threading.Lock()
        self.between(date(2000, 1, 1), date(2000, 1, 2))

    def between(self, start: date, end: date) -> list[Span]:
        """The events that touch these dates. One with no zone, such as a whole day, is local."""
        with self._lock:
            found = [event for query in self._queries for event in query.between(start, end)]
        spans = (_span(each) for each in found if each.get("STATUS", "").upper() != "CANCELLED")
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
    # Only times are used, so a misspelt title does no harm.
    text = data.decode(marked_encoding(data) or "utf-8", "replace").replace("\ufeff", "")
    lines = text.strip(" \t\r\n\x1a\0").replace("\r", "\n").split("\n")
    return Events("".join(line.rstrip() + "\r\n" for line in lines if line.strip()))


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
        end += timedelta(days=1)
    return _moment(start), _moment(end)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _moment(when: date) -> datetime:
    return when if isinstance(when, datetime) else datetime(when.year, when.month, when.day)
