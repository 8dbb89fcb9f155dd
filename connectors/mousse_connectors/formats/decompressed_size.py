"""How large Arrow IPC data would become, told without decompressing any of it.

pyarrow does not show a message's buffers, so their list is read from its FlatBuffers header.
"""

import struct
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

FILE_MAGIC = b"ARROW1"

# Fields by their place in Arrow's Message.fbs.
_HEADER, _DICTIONARY_DATA, _BUFFERS, _COMPRESSION = 2, 1, 2, 3
_LONGEST_PADDING = 64


def decompressed_sizes(source: Any) -> Iterator[int]:
    """The size of each batch in the stream or file that starts at the source's position."""
    start = source.tell()
    opening = source.read(_LONGEST_PADDING + 1)
    if opening.startswith(FILE_MAGIC):
        start += len(opening) - len(opening[len(FILE_MAGIC) :].lstrip(b"\0"))
    source.seek(start)
    for message in pa.ipc.MessageReader.open_stream(source):
        if message.type in ("record batch", "dictionary"):
            try:
                yield _decompressed_size(message)
            except struct.error as error:
                raise ValueError(f"a batch's header is damaged: {error}") from None


def _decompressed_size(message: Any) -> int:
    header, body = message.metadata, message.body
    batch = _follow(header, _field(header, _follow(header, 0), _HEADER))
    if message.type == "dictionary":
        batch = _follow(header, _field(header, batch, _DICTIONARY_DATA))
    if not _field(header, batch, _COMPRESSION) or not _field(header, batch, _BUFFERS):
        return 0
    vector = _follow(header, _field(header, batch, _BUFFERS))
    places = (vector + 4 + 16 * index for index in range(_read("<I", header, vector)))
    buffers = (struct.unpack_from("<qq", header, place) for place in places)
    # A compressed buffer starts with its full length, or with -1 if it was left as it is.
    return sum(max(_read("<q", body, at), length) for at, length in buffers if length)


def _read(kind: str, data: Any, place: int) -> int:
    return int(struct.unpack_from(kind, data, place)[0])


def _follow(data: Any, place: int) -> int:
    return place + _read("<I", data, place)


def _field(data: Any, table: int, number: int) -> int:
    """Where a table's field is, or 0 if it is absent."""
    layout, entry = table - _read("<i", data, table), 4 + 2 * number
    offset = _read("<H", data, layout + entry) if entry < _read("<H", data, layout) else 0
    return table + offset if offset else 0
