"""Instants as producers and people write them, turned into nanoseconds since the epoch.

A number is an epoch time in the coarsest of s, ms, µs and ns that puts it before the year 2262,
where 64 bits of nanoseconds end. Text without a zone is UTC, and text such as "20240131" is a date.
A value gives the same instant alone as in a column, and nothing depends on the clock or the locale.
"""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.batches import NO_TIME
from mousse_connectors.date_formats import (
    COMPACT,
    DIGITS,
    YEARLESS,
    TimeError,
    compact_parts,
    date_parts,
    from_datetime,
    from_parts,
)

__all__ = [
    "TIME_NAMES",
    "TimeError",
    "lacks_zone",
    "parse_each",
    "parse_time",
    "parse_times",
    "spell_dates",
]

TIME_NAMES = ("time", "timestamp", "ts", "@timestamp")

_SECOND = 10**9
_UNITS = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_LATEST = 2**63 - 1
_MICROSOFT = re.compile(r"/Date\((-?\d{1,15})(?:[+-]\d{4})?\)/", re.ASCII)
_NUMBER = re.compile(r" *[+-]?\d{1,30}(?P<inexact>(?:\.\d*)?(?:[eE][+-]?\d+)?) *", re.ASCII)


def parse_time(value: object, unit: str | None = None, day_first: bool | None = None) -> int:
    """One instant, or `TimeError`. `unit`, such as "ms", overrides the guess for numbers.

    >>> parse_time(1_700_000_000_000) == parse_time("14 Nov 2023 23:13:20 +01:00")
    True
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        spelt = unit == DIGITS
        instant = (
            _from_text(str(value).removesuffix(".0"), unit, None)
            if spelt and abs(value) < 1e17
            else _from_number(value, None if spelt else unit)
        )
    elif isinstance(value, str):
        instant = _from_text(value, unit, day_first)
    elif isinstance(value, datetime):
        instant = from_datetime(value)
    elif isinstance(value, date):
        instant = from_datetime(datetime(value.year, value.month, value.day))
    else:
        raise TimeError(f"{value!r:.60} is not a time")
    if abs(instant) > _LATEST:
        raise TimeError(f"the time {value!r:.60} is outside the years 1678 to 2261")
    return instant


def parse_times(
    column: pa.Array, unit: str | None = None, day_first: bool | None = None
) -> NDArray[np.int64]:
    """A column's instants, with `NO_TIME` for a null and for what `parse_time` would refuse."""
    kind = column.type
    if pa.types.is_date(kind):
        return parse_times(column.cast(pa.timestamp("ms")))
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return _from_integers(column.cast(pa.int64()), kind.unit)
    if pa.types.is_signed_integer(kind) and unit != DIGITS:
        return _from_integers(column.cast(pa.int64()), unit)
    if pa.types.is_floating(kind) and unit != DIGITS:
        return _from_floats(column.cast(pa.float64()).to_numpy(zero_copy_only=False), unit)
    if pa.types.is_decimal(kind) or pa.types.is_dictionary(kind):
        plain = kind.value_type if pa.types.is_dictionary(kind) else pa.float64()
        return parse_times(column.cast(plain), unit, day_first)
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    if is_text and (instants := _from_iso(column)) is not None:
        return instants
    distinct = pc.unique(column)
    positions: NDArray[np.int32] = pc.index_in(column, distinct).to_numpy()
    return parse_each(distinct.to_pylist(), unit, day_first)[positions]


def parse_each(
    values: Sequence[Any], unit: str | None, day_first: bool | None
) -> NDArray[np.int64]:
    """Like `parse_times`, but slow, and for values of any types."""
    return np.array([_or_no_time(value, unit, day_first) for value in values], np.int64)


def lacks_zone(texts: pa.Array, unit: str | None) -> NDArray[np.bool_]:
    """Which of these times are dates that name no zone, and so may be local."""

    def is_local(text: str) -> bool:
        parts = date_parts(text) or compact_parts(text, unit)
        return parts is not None and parts.keys().isdisjoint(("zone", "sign"))

    coded = texts.fill_null("").dictionary_encode()
    return np.array(list(map(is_local, coded.dictionary.to_pylist())), bool).take(
        np.asarray(coded.indices)
    )


def spell_dates(instants: NDArray[np.int64]) -> bool:
    """Whether these were all numbers like 20240131, and were taken for epoch times in 1970."""
    distinct = np.unique(instants[instants != NO_TIME])
    for unit in _UNITS.values():  # Eight digits pass for seconds, and more for finer units.
        spelt = (str(each // unit) for each in distinct.tolist() if each % unit == 0)
        if len(distinct) and sum(1 for _ in takewhile(COMPACT.match, spelt)) == len(distinct):
            return True
    return False


def _or_no_time(value: object, unit: str | None, day_first: bool | None) -> int:
    try:
        return parse_time(value, unit, day_first)
    except TimeError:
        return NO_TIME


def _from_iso(column: pa.Array) -> NDArray[np.int64] | None:
    """Arrow's own reading, if it takes every value."""
    for iso in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        try:
            column.drop_null()[:1].cast(iso)  # Arrow is slow to fail on a whole column.
            instants = parse_times(column.cast(iso))
        except pa.ArrowInvalid:
            continue
        # Some versions wrap a year that is out of range, so that 9999 becomes 1816.
        first, last = pc.min_max(column).as_py().values()
        return instants if first is None or "1678" <= first <= last < "2262" else None
    return None


def _scales(numbers: NDArray[np.int64], unit: str | None) -> list[int]:
    """The units that these may be in, finest first. Mostly there is only one."""
    if unit:
        return [_UNITS[unit]]
    least, most = int(numbers.min(initial=_LATEST)), int(numbers.max(initial=0))
    fitting = [scale for scale in reversed(_UNITS.values()) if max(least, 0) * scale <= _LATEST]
    return fitting[-1:] if least >= 0 and most * fitting[-1] <= _LATEST else fitting


def _from_floats(numbers: NDArray[np.float64], unit: str | None) -> NDArray[np.int64]:
    """Convert many numbers at once, just as `_from_number` converts one."""
    usable = np.abs(numbers) < 2.0**63
    numbers = np.where(usable, numbers, 0)
    whole = np.floor(numbers).astype(np.int64)
    instants = np.full(len(numbers), NO_TIME)
    for scale in _scales(whole, unit):
        fraction = np.round((numbers - whole) * scale / 1000).astype(np.int64) * 1000
        fits = usable & (np.abs(whole) <= _LATEST // scale)
        scaled = np.where(fits, whole, 0) * scale
        instants = np.where(
            fits, np.where(scaled <= _LATEST - fraction, scaled + fraction, NO_TIME), instants
        )
    return instants


def _from_integers(column: pa.Array, unit: str | None) -> NDArray[np.int64]:
    numbers = column.fill_null(NO_TIME).to_numpy()
    instants = np.full(len(numbers), NO_TIME)
    for scale in _scales(numbers, unit):
        fits = (numbers >= -(_LATEST // scale)) & (numbers <= _LATEST // scale)
        np.multiply(numbers, scale, out=instants, where=fits)
    return instants


def _from_number(number: float, unit: str | None) -> int:
    if isinstance(number, float) and not math.isfinite(number):
        raise TimeError(f"{number} is not a time")
    whole = math.floor(number)
    fitting = (scale for scale in _UNITS.values() if abs(whole) * scale <= _LATEST)
    scale = _UNITS[unit] if unit else next(fitting, 1)
    # A float holds today's time to a fifth of a microsecond; finer digits are rounding noise.
    return whole * scale + round((number - whole) * scale / 1000) * 1000


def _from_text(text: str, unit: str | None, day_first: bool | None) -> int:
    if parts := date_parts(text) or compact_parts(text, unit):
        return from_parts(text, parts, day_first)
    if unit == DIGITS:
        raise TimeError(f"{text!r:.60} is not a date such as 20240131 (input.time_unit)")
    if number := _NUMBER.fullmatch(text):
        return _from_number(float(text) if number["inexact"] else int(text), unit)
    if stamp := _MICROSOFT.fullmatch(text):
        return _from_number(int(stamp[1]), "ms")
    if YEARLESS.match(text):
        raise TimeError(f"{text!r:.60} has no year")
    raise TimeError(f"{text!r:.60} is neither an epoch time nor a date such as 2024-01-31 13:45:00")
