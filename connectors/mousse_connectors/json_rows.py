"""Arrow rows as JSON objects: the one spelling for the terminal, for files and for topics."""

import re
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

_encode = msgspec.json.Encoder(enc_hook=str, decimal_format="number").encode


def json_rows(batch: pa.RecordBatch) -> list[bytes]:
    r"""One object per row, on one line.

    Times are ISO 8601 in UTC, maps are objects, bytes are text with `\xff` for what is not UTF-8,
    and NaN and infinity are null. A float32 is widened, so that it is read back exactly.
    """
    names = batch.schema.names
    rows = zip(*map(_values, batch.columns), strict=True)
    return [_harmless(_encode(dict(zip(names, row, strict=True)))) for row in rows]


def _harmless(line: bytes) -> bytes:
    """JSON may hold DEL and the C1 controls as they are, but a terminal would obey them."""
    if line.isascii() and b"\x7f" not in line:
        return line
    return re.sub(rb"\x7f|\xc2[\x80-\x9f]", lambda control: b"\\u%04x" % control[0][-1], line)


def _values(column: pa.Array) -> list[Any]:
    kind = column.type
    if pa.types.is_timestamp(kind):
        # Without its zone, Arrow needs no zone database and prints "2024-01-31 13:45:00.000000000".
        text = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        column = pc.replace_substring_regex(text, r" ([\d:]+)(?:\.0+|(\.\d+?)0*)?$", r"T\1\2Z")
    values: list[Any] = column.to_pylist()
    if pa.types.is_binary(kind):
        return [None if cell is None else cell.decode(errors="backslashreplace") for cell in values]
    if pa.types.is_map(kind):
        return [None if cell is None else dict(cell) for cell in values]
    return values
