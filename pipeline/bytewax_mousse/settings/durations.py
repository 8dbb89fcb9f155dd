"""Durations and times in flags and outside the table [input]. Durations are written alike."""

from datetime import UTC, datetime

from bytewax_mousse.settings.input import InputSettings


def duration(name: str, text: str | None) -> int:
    """In nanoseconds, and 0 for None. A `ValueError` calls it by `name`."""
    try:
        return InputSettings(bucket="1s", lateness=text).span("lateness") or 0
    except ValueError:
        raise ValueError(f"{name} is {text!r}, not a duration like 90s, 15m, 2h or 1d") from None


def instant(name: str, text: str) -> datetime:
    """An ISO 8601 time, which is UTC unless it says. A `ValueError` calls it by `name`."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{name} is {text!r}, not a time like 2025-03-01T12:00:00Z") from None
    if not 1970 <= time.year < 2262:  # Nanoseconds in 64 bits reach no further.
        raise ValueError(f"{name} must lie between the years 1970 and 2261")
    return time if time.tzinfo else time.replace(tzinfo=UTC)
