"""What every format makes of a message: flat records, or a refusal."""

import math
import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Record: TypeAlias = dict[str, Any]

# Fields that a format adds. They start with @ to stay clear of the producer's own.
MEASUREMENT = "@measurement"
TAGS = "@tags."
ENVELOPE_TIME = "@time"
ENTITY = "@entity"  # The format's own name for it, which comes before the message's key.
RESOURCE = "@resource."  # Describes the entity, and is a tag only if the settings say so.
TYPE, CUMULATIVE, SEEMS_CUMULATIVE = "@type", "cumulative", "seems cumulative"
DELTA = "delta"  # A type: the rate since `BEGAN`. While it is 0, it may not be sent.
UNTYPED = "untyped"  # A type: the format has both counters and gauges, and does not say which.
SNAPSHOT = "snapshot"  # A type: a row of a database that was read, and not changed.
BEGAN = "@began"  # When a cumulative value or a delta was 0, in nanoseconds.
WRITER = "@writer"  # A number that tells apart the processes which write one series.
BOUND = "@le="  # `latency@le=0.5` counts a histogram's values up to 0.5.
ALONE, SUM = "+", "sum"  # `@le=+0.5` leaves out the bins below, and `@le=sum` adds up the values.
STAMP = "timestamp"  # A point's time.

MAX_DEPTH = 32
MAX_NAME = 1024  # Names are kept for an entity's life, so their length is part of its bound.
SPARE_FIELDS = 1000  # Room, beside the features, for a record's time, entity and text.
MOST_VALUES = 1_000_000  # In a message. Decoding costs up to 100 bytes a value.
CACHED_SERIES = 65_536  # Tag sets that a bulk reader remembers: some tens of MB at most.

NUMBER_LIKE = r"^(?:[\d\s_.e+-]+|\s*(?:true|false)\s*)$"
"""Matches, in any letter case, all text that `to_number` could find a finite number in."""

_NUMBER_LIKE = re.compile(NUMBER_LIKE, re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = {"", "nan", "inf", "infinity", "null", "none", "na", "n/a"}
_SCALARS = frozenset({float, int, str, bool, type(None)})
_TEXT = frozenset({str})
_BRANCHES = (dict, list, tuple, Mapping)


class Refused(Exception):
    """A message cannot be used. `code` is a fixed phrase, fit to be a metric's label."""

    def __init__(self, code: str, detail: object) -> None:
        super().__init__(f"{code}: {detail!s:.300}")
        self.code, self.detail = code, str(detail)

    @classmethod
    def too_deep(cls) -> "Refused":
        return cls("too deep", f"the limit is {MAX_DEPTH} levels")

    @classmethod
    def too_wide(cls, max_features: int) -> "Refused":
        return cls("too many features", f"the limit is {max_features:,} (input.max_features)")

    @classmethod
    def long_name(cls) -> "Refused":
        return cls("name too long", f"the limit is {MAX_NAME:,} characters")


class Point(NamedTuple):
    """One point of a tagged time series. `head` tells its series, under the names above."""

    head: Record
    fields: Record
    stamp: Any

    def record(self) -> Record:
        return self.fields | self.head | {STAMP: self.stamp}

    def flat(self, max_features: int) -> "Point":
        stamp = self.stamp if type(self.stamp) in _SCALARS else flatten({"": self.stamp}, 0).get("")
        return Point(flatten(self.head, max_features), flatten(self.fields, max_features), stamp)


def head(measurement: str, tags: Mapping[str, Any]) -> Record:
    return {TAGS + name: value for name, value in tags.items()} | {MEASUREMENT: measurement}


def flatten(record: Mapping[Any, Any], max_features: int) -> Record:
    """Plain scalars by dotted path: `{"a": {"b": [7]}}` gives `{"a.b.0": 7}`."""
    flat: Record = {}
    is_flat = _SCALARS.issuperset(map(type, record.values())) and len(record) <= max_features
    if is_flat and _TEXT.issuperset(map(type, record)):
        flat.update(record)
    else:
        _gather(record, "", 1, flat, max_features)
    if max(map(len, flat), default=0) > MAX_NAME:
        raise Refused.long_name()
    return flat


def _gather(branch: Any, prefix: str, depth: int, flat: Record, max_features: int) -> None:
    if depth > MAX_DEPTH:
        raise Refused.too_deep()
    if len(prefix) > MAX_NAME:
        raise Refused.long_name()
    if len(flat) + len(branch) > max_features + SPARE_FIELDS:
        raise Refused.too_wide(max_features)
    for key, value in enumerate(branch) if isinstance(branch, list | tuple) else branch.items():
        if type(value) not in _SCALARS:
            value = value if isinstance(value, _BRANCHES) else plain(value)
            if isinstance(value, _BRANCHES):
                _gather(value, f"{prefix}{key}.", depth + 1, flat, max_features)
                continue
        flat[f"{prefix}{key}"] = value


def plain(value: object) -> object:
    """A value of a type that JSON lacks, in one that it has."""
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return value.tolist()
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, bytes):
        return f"0x{value.hex()}"
    return value.isoformat() if isinstance(value, date) else str(value)


def to_number(value: Any) -> float:
    """A scalar as a number, be it written as text or a boolean. NaN if it is none."""
    if isinstance(value, str):
        if not _NUMBER_LIKE.match(value):
            return math.nan
        value = _TRUTH.get(value.strip().lower(), value)
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def is_text(value: object) -> bool:
    """Whether a scalar that holds no finite number is text, and not a number left out."""
    return isinstance(value, str) and value.strip().lower().lstrip("+-") not in _MISSING


def to_label(value: object) -> str | None:
    """A scalar as the name of an entity, tag or category. 7, 7.0 and "7" are one name."""
    if isinstance(value, str):
        return value or None
    if value is None or value != value:
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower()


def natural_order(name: str) -> tuple[list[Any], str]:
    """A sort key that puts `f2` before `F10`."""
    parts: list[Any] = re.split(r"([0-9]+)", name.casefold())
    parts[1::2] = map(int, parts[1::2])
    return parts, name
