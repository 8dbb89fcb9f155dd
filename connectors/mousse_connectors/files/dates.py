"""Finds a table's time column, and settles for the whole file what its dates mean."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mousse_connectors.batches import NO_TIME
from mousse_connectors.errors import InputError
from mousse_connectors.schemas import TIME
from mousse_connectors.times import (
    AmbiguousDateError,
    TimeError,
    day_comes_first,
    is_date,
    parse_time,
    parse_times,
)

TIME_NAMES = ("time", "timestamp", "ts", "@timestamp")

_PROBE_CELLS = 32
_SERIAL_OF_1970 = 25_569
_LIKELY_SERIALS = (36_526, 54_789)  # The years 2000 to 2049.


def time_column(table: pa.RecordBatch, named: str | None) -> str | None:
    """The one that is named, else one with a usual name, else the first that holds dates."""
    names: list[str] = table.schema.names
    for wanted in [named] if named else TIME_NAMES:
        alike = [name for name in names if name.casefold() == wanted.casefold()]
        if alike:
            return wanted if wanted in alike else alike[0]
    if named:
        return None
    for name, column in zip(names, table.columns, strict=True):
        dated = pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)
        if dated or sum(map(is_date, probe := texts(column[:_PROBE_CELLS]))) > len(probe) / 2:
            return name
    return None


def texts(column: pa.Array) -> list[str]:
    """The distinct cells of a column of text, in order. Of any other column, none."""
    is_text = column.type in (pa.string(), pa.large_string())
    return pc.unique(column.drop_null()).to_pylist() if is_text else []


def settle_day_first(opening: list[str], whole: Callable[[], Iterable[str]]) -> bool | None:
    """Whether 01/02/2024 has the day first, as the first date like 31/01/2024 proves.

    None if the `opening` times are spelt otherwise. `whole` reads all times, if it comes to that.
    """
    probe = opening[:_PROBE_CELLS]
    if not any(re.search(r"(?<![\d/-])\d\d?[-/]\d\d?[-/]\d\d", text) for text in probe):
        return None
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


def as_timestamps(column: pa.Array, unit: str | None, day_first: bool | None) -> pa.Array:
    """Dates in one spelling. A cell that is no time stays as it is, to be rejected by name."""
    spelt = column.type in (pa.string(), pa.large_string())
    if not (spelt or pa.types.is_date(column.type) or pa.types.is_duration(column.type)):
        return column
    instants = parse_times(column, unit, day_first)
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
