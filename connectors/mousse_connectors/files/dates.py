"""Finds a table's time column, and settles for the whole file what its dates mean."""

import re
from collections.abc import Callable, Iterable
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mousse_connectors.batches import NO_TIME
from mousse_connectors.date_formats import (
    CLOCK,
    COMPACT,
    AmbiguousDateError,
    day_comes_first,
    is_date,
)
from mousse_connectors.errors import InputError
from mousse_connectors.schemas import TIME
from mousse_connectors.times import TIME_NAMES, TimeError, lacks_zone, parse_time, parse_times
from mousse_connectors.zones import InOrder

_PROBE_CELLS = 32
_CLOCK = re.compile(rf"(?![\d.]*$){CLOCK}", re.IGNORECASE)
_SERIAL_OF_1970 = 25_569
_LIKELY_SERIALS = (36_526, 54_789)  # The years 2000 to 2049.


class TimeColumn:
    """A table's time column, as its first rows show it, and how to get whole times out of it."""

    def __init__(self, name: str, first: pa.RecordBatch, unit: str | None) -> None:
        self.name = name
        column = _column(first, name)
        self._is_clock = _mostly(_CLOCK.fullmatch, column)
        self._date = _first_dated(first) if self._is_clock else None
        self._is_compact = unit is None and _is_compact(column)

    @classmethod
    def find(cls, first: pa.RecordBatch, named: str | None, unit: str | None) -> Self | None:
        """Find the time column: the named one, else one with a usual name, else one of dates."""
        names: list[str] = first.schema.names
        # InfluxDB writes the query's own `_start` and `_stop` before its `_time`.
        for wanted in [named] if named else [*TIME_NAMES, "_time"]:
            if alike := [name for name in names if name.casefold() == wanted.casefold()]:
                return cls(wanted if wanted in alike else alike[0], first, unit)
        dated = None if named else _first_dated(first)
        return cls(dated, first, unit) if dated else None

    def remark(self) -> str | None:
        if not self._is_clock:
            return None
        day = (
            f"the date in column {self._date!r}" if self._date else "1970-01-01, for want of a date"
        )
        return f"Column {self.name!r} holds the time of day, and is joined with {day}."

    def whole(self, table: pa.RecordBatch) -> pa.Array:
        """The column, with a time of day joined to its date, and 20240131 as 2024-01-31."""
        column = _column(table, self.name)
        if self._is_clock:
            date = _column(table, self._date).cast(pa.string()) if self._date else "1970-01-01"
            day = pc.replace_substring_regex(date, r" 00:00:00(\.0+)?Z?$", "")
            return pc.binary_join_element_wise(day, column.cast(pa.string()), " ")
        return _hyphenated(column) if self._is_compact else column


def _column(table: pa.RecordBatch, name: str) -> pa.Array:
    """The first column of that name, or nulls.

    A column with no name of its own is left out of a batch in which it is empty.
    """
    names = table.schema.names
    return table.column(names.index(name)) if name in names else pa.nulls(len(table), pa.string())


def _first_dated(table: pa.RecordBatch) -> str | None:
    for field, column in zip(table.schema, table.columns, strict=True):
        dated = pa.types.is_timestamp(field.type) or pa.types.is_date(field.type)
        if dated or _mostly(is_date, column):
            return str(field.name)
    return None


def _mostly(test: Callable[[str], object], column: pa.Array) -> bool:
    if pa.types.is_time(column.type):
        column = column.cast(pa.string())
    probe = texts(column[:_PROBE_CELLS])
    return sum(bool(test(text)) for text in probe) > len(probe) / 2


def _is_compact(column: pa.Array) -> bool:
    """Whether integers all spell dates. As epoch times they would fall in 1970."""
    if not pa.types.is_integer(column.type) or column.null_count == len(column):
        return False
    return bool(pc.all(pc.match_substring_regex(column.cast(pa.string()), COMPACT.pattern)).as_py())


def _hyphenated(column: pa.Array) -> pa.Array:
    spelt = pc.replace_substring_regex(
        column.cast(pa.string()), COMPACT.pattern, r"\1-\2-\3 \4:\5:\6.\7"
    )
    return pc.replace_substring_regex(spelt, r"( :)?:?\.$", "")


def texts(column: pa.Array) -> list[str]:
    """The distinct cells of a column of text, in order. Of any other column, none."""
    is_text = column.type in (pa.string(), pa.large_string())
    return pc.unique(column.drop_null()).to_pylist() if is_text else []


def may_be_ambiguous(times: list[str]) -> bool:
    return any(re.search(r"(?<![\d/-])\d\d?[-/]\d\d?[-/]\d\d", text) for text in times)


def settle_day_first(opening: list[str], whole: Callable[[], Iterable[str]]) -> bool | None:
    """Whether 01/02/2024 has the day first, as the first date like 31/01/2024 proves.

    `whole` reads all times, if the `opening` ones do not tell.
    """
    for times in (opening, whole()):
        for text in times:
            if (proved := day_comes_first(text)) is not None:
                return proved
    for text in opening:
        try:
            parse_time(text)
        except AmbiguousDateError:
            raise InputError(
                f"the time {text!r} could be day/month or month/day, and no other tells which. "
                "Give --day-first or --month-first"
            ) from None
        except TimeError:
            continue
    return None


def as_timestamps(
    column: pa.Array, unit: str | None, day_first: bool | None, local: InOrder | None
) -> pa.Array:
    """Convert dates to timestamps. A cell that is no time is kept, so its reject can quote it."""
    spelt = column.type in (pa.string(), pa.large_string())
    naive = local and pa.types.is_timestamp(column.type) and not column.type.tz
    if not (spelt or naive or pa.types.is_date(column.type) or pa.types.is_duration(column.type)):
        return column
    instants = parse_times(column, unit, day_first)
    if local:
        instants = np.where(lacks_zone(column.cast(pa.string()), unit), local(instants), instants)
    stamps = pa.array(instants, TIME, mask=instants == NO_TIME)
    if stamps.null_count == column.null_count:
        return stamps
    return pc.coalesce(stamps.cast(pa.string()), column.cast(pa.string()))


def looks_serial(column: pa.Array) -> bool:
    """Whether the numbers may be a spreadsheet's count of days, and not seconds."""
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return False
    least, most = pc.min_max(column).as_py().values()
    return least is not None and _LIKELY_SERIALS[0] <= least <= most <= _LIKELY_SERIALS[1]


def from_serial(column: pa.Array) -> pa.Array:
    """Days since the end of 1899 as instants, to the second: exports keep few more digits."""
    try:
        days = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        seconds = np.round((days - _SERIAL_OF_1970) * 86_400)
        whole = pa.array(seconds, from_pandas=True).cast(pa.int64())
        return whole.cast(pa.timestamp("s", "UTC")).cast(TIME)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(f"the times are not all a spreadsheet's serial dates: {error}") from None
