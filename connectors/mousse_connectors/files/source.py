"""The bytes of a file or of standard input, unpacked, with a measure of progress."""

import bz2
import gzip
import lzma
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any

from mousse_connectors.errors import InputError

CHUNK_BYTES = 1 << 20
STDIN = Path("-")

_UNPACKERS: dict[bytes, Callable[[Any], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")


class Source:
    """Read once, through either `chunks` or `seekable`. `head` is the first chunk, for a look."""

    def __init__(self, path: Path, closing: ExitStack) -> None:
        self._closing = closing
        if path == STDIN and sys.stdin.isatty():
            raise InputError("is a terminal: pipe a file in, or give its path")
        try:
            self._file: IO[bytes] = (
                sys.stdin.buffer if path == STDIN else closing.enter_context(path.open("rb"))
            )
        except OSError as error:
            raise InputError(f"cannot be opened: {error.strerror}") from None
        status = os.fstat(self._file.fileno()) if path != STDIN else None
        self._size = status.st_size if status and stat.S_ISREG(status.st_mode) else None
        self._stream: IO[bytes] | BufferedIOBase = self._file
        self.head = self._read()
        for magic, unpack in _UNPACKERS.items():
            if self.head.startswith(magic):
                self._stream = closing.enter_context(unpack(_Rejoined(self.head, self._file)))
                self.head = self._read()
                break

    @property
    def repeatable(self) -> bool:
        """Whether opening the path again gives the same bytes. A pipe's are gone."""
        return self._size is not None

    def progress(self) -> float | None:
        """The share read so far, if the length is known."""
        return self._file.tell() / self._size if self._size else None

    def chunks(self) -> Iterator[bytes]:
        chunk = self.head
        while chunk:
            yield chunk
            chunk = self._read()

    def seekable(self) -> IO[bytes]:
        """For formats with an index: the file itself, or else a temporary copy on disk."""
        file: IO[bytes] = self._file
        if not self.repeatable or self._stream is not self._file:
            file = self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(self.chunks())
        file.seek(0)
        return file

    def _read(self) -> bytes:
        try:
            return self._stream.read(CHUNK_BYTES)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"is damaged or cut short: {error}") from None


class _Rejoined:
    """A stream with the bytes already taken from it put back in front."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head = memoryview(head)
        self._rest = rest

    def read(self, size: int) -> bytes:
        taken, self._head = self._head[:size], self._head[size:]
        return bytes(taken) or self._rest.read(size)


def plain_name(path: Path) -> Path:
    """The name without the suffix of its compression: `cpu.csv` for `logs/cpu.csv.gz`."""
    if path == STDIN:
        return Path("stdin")
    return Path(path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name)
