"""Parses dates in the formats that people and their programs write."""

import re
from datetime import UTC, datetime, timedelta

DIGITS = "ymd"
"""The unit of numbers that spell a date, as 20240131 and 20240131134500 do."""

_SECOND = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, None)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAMED_MONTH = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d(?!:))"  # Not the hour of `Jan 31 13:45`.
CLOCK = (
    r"(?P<hour>\d\d?)(?::|\.| ?h ?|[時时])(?P<minute>\d\d)(?:m(?:in)?|分)?"
    r"(?:[:. ]?(?P<second>(?<!\d)\d\d)[s秒]?(?:[.,:](?P<fraction>\d+))?)?"
    r"(?: *(?P<half>[ap])\.?m\.?)?"
)
# Also as in file names, which can hold no colon.
_COMPACT_CLOCK = (
    r"(?P<hour>\d\d)[-:]?(?P<minute>\d\d)(?:[-:]?(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?"
)
# Only names that mean one thing: CST, IST and BST each have several meanings.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
_ZONE_HOURS |= {"eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE = (
    rf"(?: *(?P<zone>{'|'.join(_ZONE_HOURS)})?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)"
    r"(?::?(?P<zone_minute>\d\d)(?::00)?)?(?: [a-z]{3,5}| \([a-z ]+\))?)?"
    r"(?(zone)(?:\[[\w/+:-]+\])?|(?(sign)(?:\[[\w/+:-]+\])?)))"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})\. (?P<month>\d\d?)\. (?P<day>\d\d?)\.",
    rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",  # Nobody writes month.day.year.
    rf"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}",
    r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    rf"{_DAY}\.?[-/ ]?{_NAMED_MONTH},?[-/ ]?{_YEAR}",
    rf"{_NAMED_MONTH}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAMED_MONTH}[-/ ]{_DAY}",
)
_FORMATS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        *(rf"{_WEEKDAY}{day}(?:(?:[t_:-]|,? (?:at |[-@] )?){CLOCK})?{_ZONE}" for day in _DATES),
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)[-t_ ]{_COMPACT_CLOCK}{_ZONE}",
        rf"{_DATES[0]}[t_ ]{_COMPACT_CLOCK}{_ZONE}",
        *(rf"{CLOCK},? {day}" for day in _DATES),
        rf"{_WEEKDAY}{_NAMED_MONTH} {_DAY} {CLOCK}{_ZONE} (?P<year>\d{{4}})",  # As `date` prints.
    )
]
COMPACT = re.compile(
    r"^(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:([01]\d|2[0-3])([0-5]\d)(?:([0-5]\d)(\d{3})?)?)?$",
    re.ASCII,
)
YEARLESS = re.compile(rf"{_WEEKDAY}(?:{_NAMED_MONTH} +\d\d?|\d\d[-/]\d\d),? \d\d?:", re.IGNORECASE)
_DECORATION = re.compile(r"^\[(.*)\]$|^(.*) m=[+-][\d.]+$")  # A web server's log, and Go's own.
_LONGEST_DATE = 100


class TimeError(ValueError):
    """A value is not a time."""


class AmbiguousDateError(TimeError):
    """A date such as 01/02/2024, with nothing to tell the day from the month."""


def is_date(text: str) -> bool:
    """Whether text is spelt as a date, be it an ambiguous or an impossible one."""
    return date_parts(text) is not None


def day_comes_first(text: str) -> bool | None:
    """What a date proves: True for 31/01/2024, False for 1/31/2024, None for any other."""
    parts = date_parts(text) or {}
    first, other = int(parts.get("first", 0)), int(parts.get("other", 0))
    return None if (first > 12) == (other > 12) else first > 12


def from_datetime(moment: datetime) -> int:
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def date_parts(text: str) -> dict[str, str] | None:
    tidy = " ".join(text[:_LONGEST_DATE].lower().split())
    tidy = _DECORATION.sub(r"\1\2", tidy)
    for spelling in _FORMATS if len(text) <= _LONGEST_DATE else ():
        if match := spelling.fullmatch(tidy):
            return {name: part for name, part in match.groupdict().items() if part}
    return None


def compact_parts(text: str, unit: str | None) -> dict[str, str] | None:
    match = COMPACT.match(text) if unit in (None, DIGITS) else None
    names = ("year", "month", "day", "hour", "minute", "second", "fraction")
    return dict(zip(names, match.groups("0"), strict=True)) if match else None


def from_parts(text: str, parts: dict[str, str], day_first: bool | None) -> int:
    def number(name: str) -> int:
        return int(parts.get(name, 0))

    year, hour = number("year"), number("hour")
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # The POSIX rule.
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    month, day = _month_and_day(text, parts, day_first)
    try:
        moment = datetime(year, month, day, hour, number("minute"), number("second"))
    except ValueError as error:
        raise TimeError(f"{text!r:.60} is not a date: {error}") from None
    minutes = number("zone_hour") * 60 + number("zone_minute")
    minutes = -minutes if parts.get("sign") == "-" else minutes
    ahead = (
        (minutes if "sign" in parts else 60 * _ZONE_HOURS[parts.get("zone", "z")]) * 60 * _SECOND
    )
    fraction = int(parts.get("fraction", "")[:9].ljust(9, "0"))
    return from_datetime(moment) + fraction - ahead


def _month_and_day(text: str, parts: dict[str, str], day_first: bool | None) -> tuple[int, int]:
    if "month" in parts:
        month = parts["month"]
        return int(month) if month.isdigit() else _MONTH_NUMBERS[month], int(parts["day"])
    first, other = int(parts["first"]), int(parts["other"])
    if day_first is None:
        if first != other and max(first, other) <= 12:
            raise AmbiguousDateError(
                f"{text!r:.60} could be day/month or month/day: set input.day_first"
            )
        day_first = first > 12
    return (other, first) if day_first else (first, other)
