"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from mousse_connectors.errors import InputError

MAX_LINE_BYTES = 64 << 20
"""Above the limit on a message, so that an oversize message is a reject and not the end."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it begins with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Block(NamedTuple):
    """Whole lines, each ending in a line feed. `line` is the number of the first, from 1."""

    line: int
    data: bytes


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes give away: by a byte-order mark, or UTF-16 by its zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def decode_whole(data: bytes) -> str:
    """A small file's text, or `UnicodeError`."""
    return data.decode(marked_encoding(data) or "utf-8").removeprefix("\ufeff")


def to_utf8(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Re-encode, dropping a byte-order mark. What should be UTF-8 already passes unchecked."""
    head = next(chunks, b"")
    encoding = marked_encoding(head) or encoding or "utf-8"
    if codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
        yield from chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for chunk in chain([head], chunks, [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise InputError(
                f"line {line} is not {encoding} text: give the right --encoding"
            ) from None
        line += text.count("\n")
        yield text.encode(errors="replace")


def line_blocks(chunks: Iterable[bytes]) -> Iterator[Block]:
    """Cut at line ends, and turn those of Windows and of old Macs into line feeds."""
    line, rest = 1, b""
    for chunk in chunks:
        data = rest + chunk
        # A last carriage return may be the first half of a pair.
        cut = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, rest = _with_line_feeds(data[:cut]), data[cut:]
        if data:
            yield Block(line, data)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"line {line} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
    if rest:
        yield Block(line, rest.removesuffix(b"\r") + b"\n")


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def readable(blocks: Iterable[Block], warn: Callable[[str], None]) -> Iterator[Block]:
    """Valid UTF-8 with composed accents. Stray bytes are read as cp1252, with one warning.

    Digits and delimiters are the same in every code page, so a wrong guess misspells only names.
    """
    warned = False
    for line, data in blocks:
        if data.isascii():
            yield Block(line, data)
            continue
        try:
            text = data.decode()
        except UnicodeDecodeError as error:
            escaped = data.decode(errors="surrogateescape")
            text = escaped.translate(_AS_CP1252)
            if not warned:
                warned = True
                number = line + data.count(b"\n", 0, error.start)
                at = len(data[: error.start].decode())
                nearby = text[max(at - 12, text.rfind("\n", 0, at) + 1) : at + 12].split("\n")[0]
                warn(
                    f"line {number} is not UTF-8, and was read as cp1252: {nearby!r}. "
                    "If that is misspelt, give the right --encoding"
                )
        yield Block(line, unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode())
