"""Protobuf's wire format, read for many small messages at once.

Each step takes the next field of every message, so Python's cost does not grow with their number.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors.formats.cells import distinct_numbers, starts_of

Ints = NDArray[np.int64]

VARINT, FIXED64, BYTES, FIXED32 = 0, 1, 2, 5
_SIZES = {FIXED64: 8, FIXED32: 4}
_FEW_MESSAGES = 64  # A step costs as much as so many fields do one by one.
_IGNORED_TAGS = 16 << 3  # Fields from number 16 on are skipped, or given under that number.
_CUT_SHORT, _ENDLESS = "a field is cut short", "a number does not end"
_LONGEST_VARINT = 10
_PADDING = bytes(2 * _LONGEST_VARINT + 8)  # A damaged field may be read past the end.


class WireField(NamedTuple):
    """A field of the messages `rows`, from `first` to `end`. Its value starts at `begin`."""

    number: int
    kind: int
    rows: Ints
    first: Ints
    begin: Ints
    end: Ints


class Wire:
    """Messages laid end to end. Message i begins at `starts[i]`."""

    def __init__(self, messages: Sequence[bytes]) -> None:
        self._joined = b"".join([*messages, _PADDING])
        self._bytes = np.frombuffer(self._joined, np.uint8)
        self.starts = starts_of(np.fromiter(map(len, messages), np.int64, len(messages)))

    def fields(self, begins: Ints, ends: Ints) -> Iterator[WireField]:
        """Those of the messages in these spans. Raises `ValueError` for a damaged message.

        A message's fields of one number come in their order.
        """
        rows = np.flatnonzero(begins < ends)
        places, ends = begins[rows], ends[rows]
        while len(rows) > _FEW_MESSAGES:
            tags, begins = self.varints(places)
            following = np.empty_like(places)
            for tag, own in _groups(tags):
                begin, end = self._value(tag, begins[own])
                if ((end > ends[own]) | (end < begin)).any():
                    raise ValueError(_CUT_SHORT)
                following[own] = end
                yield WireField(tag >> 3, tag & 7, rows[own], places[own], begin, end)
            places = following
            if not (more := places < ends).all():
                rows, places, ends = rows[more], places[more], ends[more]
        yield from self._one_by_one(rows, places, ends)

    def _one_by_one(self, rows: Ints, places: Ints, ends: Ints) -> Iterator[WireField]:
        data, found = self._joined, defaultdict[int, list[int]](list)
        for row, first, last in zip(rows.tolist(), places.tolist(), ends.tolist(), strict=True):
            while first < last:
                tag, begin = (data[first], first + 1) if data[first] < 128 else _varint(data, first)
                if (kind := _kind(tag)) in _SIZES:
                    end = begin + _SIZES[kind]
                else:
                    size, end = (
                        (data[begin], begin + 1) if data[begin] < 128 else _varint(data, begin)
                    )
                    begin, end = (begin, end) if kind == VARINT else (end, end + size)
                if not begin <= end <= last:
                    raise ValueError(_CUT_SHORT)
                if tag < _IGNORED_TAGS:
                    found[tag] += row, first, begin, end
                first = end
        for tag, own in found.items():
            yield WireField(tag >> 3, tag & 7, *np.array(own, np.int64).reshape(-1, 4).T)

    def children(self, parents: Ints, single: int, repeated: int) -> tuple[Ints, Ints, Ints]:
        """Of the messages in `parents`, which has a row of begins and a row of ends.

        Returns the span of each one's field `single`, which is empty if it has none; the spans of
        all their fields `repeated`, in order; and the parent of each of those.
        """
        singles, found = np.tile(parents[0], (2, 1)), []
        for field in self.fields(*parents):
            if (field.number, field.kind) == (single, BYTES):
                singles[:, field.rows] = field.begin, field.end
            elif (field.number, field.kind) == (repeated, BYTES):
                found.append(field)
        return singles, *in_order(found)

    def cut(self, begins: Ints, ends: Ints) -> list[bytes]:
        return list(map(self._joined.__getitem__, map(slice, begins.tolist(), ends.tolist())))

    def varints(self, places: Ints) -> tuple[Ints, Ints]:
        """The numbers at these places, and where each ends."""
        first = self._bytes.take(places)
        numbers, ends, rows = first.astype(np.int64), places + 1, np.flatnonzero(first > 127)
        for shift in range(7, 7 * _LONGEST_VARINT, 7):
            if not len(rows):
                break
            byte = self._bytes[ends[rows]].astype(np.int64)
            numbers[rows] = (
                numbers[rows] & ~(1 << shift if shift < 63 else -(2**63)) | byte << shift
            )
            ends[rows] += 1
            rows = rows[byte > 127]
        if len(rows):
            raise ValueError(_ENDLESS)
        return numbers, ends

    def fixed(self, places: Ints, kind: str) -> NDArray[Any]:
        """The numbers of this NumPy type at these places."""
        every = np.ndarray(len(self._joined) - 8, kind, self._joined, strides=(1,))
        return np.asarray(every[places])

    def distinct(self, begins: Ints, ends: Ints) -> tuple[list[bytes], Ints]:
        """The distinct ones among spans that follow each other, and each one's place there."""
        if not len(begins):
            return [], begins
        edges = np.column_stack([begins, ends]).ravel()
        buffers = [None, pa.py_buffer(edges), pa.py_buffer(self._joined)]
        with_gaps = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)
        coded = with_gaps.take(np.arange(0, len(edges), 2)).dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)

    def _value(self, tag: int, begins: Ints) -> tuple[Ints, Ints]:
        if (kind := _kind(tag)) in _SIZES:
            return begins, begins + _SIZES[kind]
        numbers, ends = self.varints(begins)
        return (begins, ends) if kind == VARINT else (ends, ends + numbers)


def in_order(fields: Sequence[WireField]) -> tuple[Ints, Ints]:
    """The spans of these fields' values, and the message of each."""
    parts = (np.array([each.rows, each.begin, each.end]) for each in fields)
    joined = np.concatenate([np.empty((3, 0), np.int64), *parts], axis=1)
    joined = joined.take(np.argsort(joined[1], kind="stable"), axis=1)
    return joined[1:], joined[0]


def is_one_list(message: bytes) -> bool:
    """Whether a message is nothing but values of its field 1, as text hardly ever is."""
    place = 0
    with suppress(ValueError):
        while place < len(message) and message[place] == 1 << 3 | BYTES:
            size, place = _varint(message, place + 1)
            place += size if size >= 0 else len(message)
    return place == len(message)


def _kind(tag: int) -> int:
    if tag < 8 or tag & 7 not in (VARINT, FIXED64, BYTES, FIXED32):
        raise ValueError("a field has a bad tag")
    return tag & 7


def _varint(data: bytes, place: int) -> tuple[int, int]:
    number = 0
    for length, byte in enumerate(data[place : place + _LONGEST_VARINT]):
        number |= (byte & 127) << 7 * length
        if byte < 128:
            return (number + 2**63) % 2**64 - 2**63, place + length + 1
    raise ValueError(_ENDLESS)


def _groups(tags: Ints) -> Iterator[tuple[int, Any]]:
    if (least := int(tags.min())) == (most := int(tags.max())) or least < 0:
        yield least, slice(None)
        return
    if most >= _IGNORED_TAGS:
        tags = np.where(tags < _IGNORED_TAGS, tags, _IGNORED_TAGS + (tags & 7))
    distinct, places = distinct_numbers(tags)
    for place, tag in enumerate(distinct):
        yield tag, np.flatnonzero(places == place)
