"""Times that a serialiser wrote in parts, as those of Java do unless they are told otherwise."""

from typing import Any

_WHOLE = ("epochSecond", "seconds", "_seconds", "sec", "secs", "secs_since_epoch")
_PART = ("nano", "nanos", "nanoseconds", "_nanoseconds", "nanosec", "nsecs", "nanos_since_epoch")
_WRAPPERS = ("$date", "$numberLong", "long", "string")  # MongoDB's, and an Avro union's in JSON.
_MILLIS = ("millis", "iMillis", "epochMilli")  # Beside its other getters.
_NAMES = (
    ("year",),
    ("monthValue", "month"),
    ("dayOfMonth", "day"),
    ("hourOfDay", "hour"),
    ("minute",),
    ("second",),
    ("nano",),
)

MARKER_FIELDS = (*_WHOLE, *_WRAPPERS, *_MILLIS, "year", "date", "dateTime")
"""Each such object has one of these fields."""


def as_scalar(value: Any) -> Any:
    """Anything that is no such time stays as it is."""
    found = _of_object(value) if isinstance(value, dict) else None
    return found or (isinstance(value, list) and _of_parts(value)) or value


def _of_object(value: dict[str, Any]) -> int | str | None:
    for _ in range(2):
        if len(value) == 1 and (inner := _first(value, _WRAPPERS)):
            if not isinstance(inner, dict):
                return inner if isinstance(inner, int | str) else None
            value = inner
    whole, part, millis = _first(value, _WHOLE), _first(value, _PART, 0), _first(value, _MILLIS)
    if type(whole) is type(part) is int and whole > 10**8:
        return int(whole * 10**9 + part)
    if type(millis) is int and millis > 10**11:
        return millis
    return _of_calendar(value)


def _of_calendar(value: dict[str, Any]) -> str | None:
    for name in ("dateTime", "date", "time"):  # Gson nests them.
        if isinstance(value.get(name), dict):
            value = value | value[name]
    parts = [_first(value, names, 0) for names in _NAMES]
    if "hourOfDay" in value and type(parts[1]) is int:
        parts[1] += 1  # A Calendar counts its months from 0.
    text, offset = _of_parts(parts), value.get("offset")
    ahead = offset.get("totalSeconds") if isinstance(offset, dict) else None
    if text and type(ahead) is int:
        hours, minutes = divmod(abs(ahead) // 60, 60)
        return f"{text}{'-' if ahead < 0 else '+'}{hours:02}:{minutes:02}"
    return text


def _of_parts(parts: list[Any]) -> str | None:
    if 3 <= len(parts) <= 7 and all(type(part) is int for part in parts):
        year, month, day, hour, minute, second, part = [*parts, 0, 0, 0, 0][:7]
        if 1970 <= year < 2262 and 1 <= month <= 12 and 1 <= day <= 31:
            return f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{part:09}"
    return None


def _first(value: dict[str, Any], names: tuple[str, ...], default: Any = None) -> Any:
    return next((value[name] for name in names if name in value), default)
