"""Reads many lines of line protocol at once, with Arrow.

It gives the same points as `influx.parse`. At anything unusual it gives up, and leaves the messages
to that function.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.formats import influx
from mousse_connectors.formats.cells import Cells, distinct_numbers, starts_of
from mousse_connectors.formats.columns import as_float
from mousse_connectors.formats.points import Fields, PointColumns, numbered
from mousse_connectors.formats.record import CACHED_SERIES, MAX_NAME, MEASUREMENT, Record, Refused

# While lines are split, these stand in for the delimiters that are escaped or within a string.
_DELIMITERS, _STAND_INS = b' ,="', b"\x01\x02\x03\x04"
_ESCAPES = {b"\\\\": b"\x05\x05"} | {
    b"\\%c" % each: b"\x05%c" % other for each, other in zip(_DELIMITERS, _STAND_INS, strict=True)
}
_HIDE = bytes.maketrans(_DELIMITERS[:-1], _STAND_INS[:-1])
_SHOW = str.maketrans(_STAND_INS.decode() + "\x05", _DELIMITERS.decode() + "\\")
_STRING_WITH_DELIMITERS = re.compile(rb'="([^" ,=\n]*+[ ,=][^"\n]*+)"')
_UNUSUAL = [bytes([byte]) for byte in b"\0\x01\x02\x03\x04\x05\r"]
_STRING = r'^"[^"]*"$'
_TRUTH = pa.array(list(influx.TRUTH))
_TRUTH_VALUES = np.array(list(influx.TRUTH.values()), float)


class _Unusual(Exception):
    pass


def read_all(messages: Sequence[Any]) -> tuple[PointColumns, NDArray[np.int64]] | None:
    """The messages' points and how many each has, or None."""
    try:
        lines, counts = _lines(messages)
        return _points(lines), counts
    except (_Unusual, Refused, pa.ArrowInvalid):
        return None


def _require(usual: Any) -> None:
    if not usual:
        raise _Unusual


def _lines(messages: Sequence[bytes]) -> tuple[pa.Array, NDArray[np.int64]]:
    """The lines, and how many each message has.

    A delimiter that is escaped or within a string is replaced by a stand-in of the same length.
    """
    data = b"".join(messages)
    _require(not any(byte in data for byte in _UNUSUAL))
    ends = starts_of(np.fromiter(map(len, messages), np.int64, len(messages)))
    if b"\\" in data:
        _require(not any(message.endswith(b"\\") for message in messages))
        for escape, stand_in in _ESCAPES.items():
            data = data.replace(escape, stand_in)
    if b'"' in data:
        data = _STRING_WITH_DELIMITERS.sub(lambda text: b'="%b"' % text[1].translate(_HIDE), data)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(data)]
    texts = pa.Array.from_buffers(pa.large_binary(), len(messages), buffers).cast(pa.string())
    if b"\n" not in data:
        return texts, np.ones(len(messages), np.int64)
    lines = pc.split_pattern(pc.ascii_rtrim(texts, "\n"), "\n")
    return lines.values, np.diff(lines.offsets)


def _points(lines: pa.Array) -> PointColumns:
    words = pc.split_pattern(lines, " ")
    firsts, sizes = words.offsets.to_numpy()[:-1], np.diff(words.offsets)
    _require(sizes.min() >= 2 and sizes.max() <= 3)
    stamps = words.values.take(pa.array(firsts + 2, mask=sizes == 2))
    _require(pc.all(pc.ascii_is_decimal(stamps), min_count=0).as_py())
    _require((pc.max(pc.binary_length(stamps)).as_py() or 0) <= 19)
    identities = words.values.take(firsts).dictionary_encode()
    heads = list(map(_head, identities.dictionary.to_pylist()))
    series = identities.indices.to_numpy()
    measurements, measured = numbered(map(itemgetter(MEASUREMENT), heads))
    fields = _fields(words.values.take(firsts + 1), measurements, measured[series])
    return PointColumns(heads, series, stamps.cast(pa.int64()), fields)


def _fields(sets: pa.Array, measurements: list[str], measured: NDArray[np.int64]) -> Fields:
    starts, keys, texts = _pairs(sets)
    coded = keys.dictionary_encode()
    spelt = [influx.parse_key(key.translate(_SHOW)) for key in coded.dictionary.to_pylist()]
    pairs = np.repeat(measured * len(spelt), np.diff(starts)) + coded.indices.to_numpy()
    distinct, pair_of = distinct_numbers(pairs)
    places = (divmod(pair, len(spelt)) for pair in distinct)
    names, name_of = numbered(f"{measurements[row]}.{spelt[key]}" for row, key in places)
    _require(max(map(len, names)) <= MAX_NAME)
    cells = Cells(starts, name_of[pair_of], _numbers(texts))
    ordered = cells.rows() * len(names) + cells.columns
    if not (ordered[1:] > ordered[:-1]).all():
        _require(np.diff(np.sort(ordered)).all())  # No line has a field twice.

    def written(chosen: NDArray[np.int64]) -> list[Any]:
        return [
            influx.parse_value(text.translate(_SHOW)) for text in texts.take(chosen).to_pylist()
        ]

    return Fields(names, cells, written)


def _pairs(sets: pa.Array) -> tuple[NDArray[np.int64], pa.Array, pa.Array]:
    """Split texts like `a=1,b=2`. Returns where each one's pairs start, the keys and the values."""
    pairs = pc.split_pattern(sets, ",")
    halves = pc.split_pattern(pairs.values, "=")
    places = halves.offsets.to_numpy()
    _require((np.diff(places) == 2).all())
    starts = pairs.offsets.to_numpy().astype(np.int64)
    return starts, halves.values.take(places[:-1]), halves.values.take(places[:-1] + 1)


def _numbers(texts: pa.Array) -> NDArray[np.float64]:
    """Parse values, each by the type that its last character shows."""
    ends = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1)
    _require((ends[1:] > ends[:-1]).all())
    last = np.frombuffer(texts.buffers()[2], np.uint8)[ends[1:] - 1]
    whole, quoted = (last == ord("i")) | (last == ord("u")), last == ord('"')
    real = (last >= ord(".")) & (last <= ord("9"))
    numbers = np.empty(len(texts))
    kinds = {_integers: whole, _reals: real, _strings: quoted, _truths: ~(whole | real | quoted)}
    for read, chosen in kinds.items():
        if chosen.any():
            numbers[chosen] = read(texts if chosen.all() else texts.filter(chosen))
    return numbers


def _integers(texts: pa.Array) -> Any:
    digits = pc.binary_replace_slice(texts, -1, 2**31, "")
    if not pc.all(pc.ascii_is_decimal(digits)).as_py():
        _require(pc.all(pc.match_substring_regex(digits, r"^-?[0-9]+$")).as_py())
    try:
        return digits.cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return _reals(digits)


def _reals(texts: pa.Array) -> Any:
    return texts.cast(pa.float64()).to_numpy()


def _strings(texts: pa.Array) -> Any:
    coded = texts.dictionary_encode()
    _require(pc.all(pc.match_substring_regex(coded.dictionary, _STRING)).as_py())
    inside = pc.binary_slice(coded.dictionary.cast(pa.binary()), 1, -1).cast(pa.string())
    return np.asarray(as_float(pc.replace_substring(inside, "\x01", " ")))[coded.indices]


def _truths(texts: pa.Array) -> Any:
    places = pc.index_in(texts, _TRUTH)
    _require(not places.null_count)
    return _TRUTH_VALUES[places]


@lru_cache(CACHED_SERIES)
def _head(text: str) -> Record:
    found = influx.parse_head(text.translate(_SHOW))
    _require(max(map(len, found)) <= MAX_NAME and text[0] not in '#{["')
    return found
