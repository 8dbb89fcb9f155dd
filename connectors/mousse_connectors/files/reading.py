"""Opens a file of any kind as batches for the dataflow. What it holds is told from its bytes."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from mousse_connectors.batches import NO_TIME, Batch, Messages, Rows
from mousse_connectors.errors import InputError
from mousse_connectors.files import columnar, dates, records, text
from mousse_connectors.files.delimited import read_delimited
from mousse_connectors.files.findings import Findings
from mousse_connectors.files.reversal import backwards
from mousse_connectors.files.settings import FileSettings
from mousse_connectors.files.source import STDIN, Source, plain_name
from mousse_connectors.times import TIME_NAMES
from mousse_connectors.zones import InOrder

_MAGIC = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff" * 4: "arrow", b"\x93NUMPY": "npy"}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or an Excel workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd: pipe it in, as in `zstdcat FILE | mousse detect -`",
    b"Obj\x01": "an Avro container: convert it to Parquet or JSON Lines",
}
_BY_SUFFIX = {
    **dict.fromkeys([".jsonl", ".ndjson", ".lp"], "lines"),
    **dict.fromkeys([".arrow", ".arrows", ".feather"], "arrow"),
    **{f".{kind}": kind for kind in ("json", "parquet", "npy")},
}
_COLUMNAR = {
    "parquet": columnar.read_parquet,
    "arrow": columnar.read_arrow,
    "npy": columnar.read_npy,
}
_PROBE_RECORDS = 200
_SILENT = Findings(note=lambda _: None, warn=lambda _: None, reject=lambda _: None)


@dataclass(frozen=True, slots=True)
class FileRequest:
    """A file, and what the mapping knows of it. `is_name` tells the columns that name things."""

    path: Path
    settings: FileSettings
    is_name: Callable[[str], bool] = lambda _: False
    time: str | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    time_zone: str | None = None
    max_features: int = 100_000


class OpenFile:
    """A file as one partition of a topic that is named after it.

    `first` is the first of the `batches`, for a look ahead. Offsets count records from 0.
    """

    def __init__(self, request: FileRequest, findings: Findings, closing: ExitStack) -> None:
        self._request = request
        self._findings = findings
        self._raw = _RawFile(request, findings, closing)
        first = next(self._raw.batches, None)
        if first is None or (isinstance(first, Rows) and not first.table.num_columns):
            raise InputError("holds no rows")
        self._time = None
        if isinstance(first, Rows):
            self._time = dates.TimeColumn.find(first.table, request.time, request.time_unit)
        if self._time and (remark := self._time.remark()):
            findings.note(remark)
        self.day_first = request.day_first
        if self.day_first is None:
            probe = self._times(first.cut(slice(_PROBE_RECORDS)))
            if dates.may_be_ambiguous(probe):
                self.day_first = dates.settle_day_first(self._times(first), self._all_times)
        self._warn_of_serial_dates(first)
        self._start(first, self._raw.batches)

    def _start(self, first: Batch, rest: Iterator[Batch]) -> None:
        zone = self._request.time_zone
        self._local = InOrder(zone) if zone else None
        self._undated, self._rest, self.first = first, rest, self._dated(first)

    def reverse(self) -> None:
        """Read from the last record to the first. It must come before `batches`."""
        with _naming(self._request.path):
            batches = backwards(chain([self._undated], self._rest))
            self._start(next(batches), batches)

    @property
    def time(self) -> str | None:
        """The name of a table's time column."""
        return self._time.name if self._time else None

    def batches(self) -> Iterator[Batch]:
        """All batches of the file. It can be called only once."""
        with _naming(self._request.path):
            yield self.first
            yield from map(self._dated, self._rest)

    def progress(self) -> float | None:
        """The share read so far, if the length is known."""
        return self._raw.progress()

    def _dated(self, batch: Batch) -> Batch:
        if (
            isinstance(batch, Messages)
            or not self._time
            or self.time not in batch.table.schema.names
        ):
            return batch
        index, column = batch.table.schema.names.index(self.time), self._time.whole(batch.table)
        if self._request.settings.serial_dates:
            column = dates.from_serial(column)
        column = dates.as_timestamps(column, self._request.time_unit, self.day_first, self._local)
        return replace(
            batch, table=batch.table.set_column(index, self.time, column), clock=self.time
        )

    def _times(self, batch: Batch) -> list[str]:
        if isinstance(batch, Rows):
            return dates.texts(self._time.whole(batch.table)) if self._time else []
        times = []
        for value in batch.values:
            with suppress(ValueError, RecursionError, AttributeError, StopIteration):
                fields = {key.casefold(): item for key, item in json.loads(value or "").items()}
                wanted = [self._request.time.casefold()] if self._request.time else TIME_NAMES
                times.append(next(fields[name] for name in wanted if name in fields))
        return [time for time in times if isinstance(time, str)]

    def _all_times(self) -> Iterator[str]:
        if self._raw.repeatable:
            with ExitStack() as closing:
                for batch in _RawFile(self._request, _SILENT, closing).batches:
                    yield from self._times(batch)

    def _warn_of_serial_dates(self, first: Batch) -> None:
        unsaid = self._request.settings.serial_dates is None and self._request.time_unit is None
        if unsaid and self._time and isinstance(first, Rows):
            column = self._time.whole(first.table)
            if dates.looks_serial(column):
                self._findings.warn(
                    f"times such as {column.drop_null()[0]} in column {self.time!r} are read as "
                    "seconds. If they are a spreadsheet's dates, give --serial-dates"
                )


@contextmanager
def open_file(request: FileRequest, findings: Findings) -> Iterator[OpenFile]:
    """Raises `InputError`, here or from the batches, naming the file and what is wrong with it."""
    with ExitStack() as closing:
        with _naming(request.path):
            file = OpenFile(request, findings, closing)
        yield file


class _RawFile:
    """The batches as their reader gives them."""

    def __init__(self, request: FileRequest, findings: Findings, closing: ExitStack) -> None:
        self._source = Source(request.path, closing)
        self._topic = plain_name(request.path).stem
        self._share: float | None = None
        self.repeatable = self._source.repeatable
        self.batches = filter(len, self._read(request, findings))

    def progress(self) -> float | None:
        return self._source.progress() if self._share is None else self._share

    def _read(self, request: FileRequest, findings: Findings) -> Iterator[Batch]:
        head, settings = self._source.head, request.settings
        if not head:
            raise InputError("is empty")
        by_suffix = _BY_SUFFIX.get(plain_name(request.path).suffix.lower())
        kind = (
            settings.type or _binary_kind(head) or (by_suffix if by_suffix in _COLUMNAR else None)
        )
        if kind in _COLUMNAR:
            yield from self._rows(_COLUMNAR[kind](self._source.seekable(), request.max_features))
            return
        chunks = text.to_utf8(self._source.chunks(), settings.encoding)
        head = next(chunks)
        chunks = chain([head], chunks)
        if not kind and head[:4096].count(0) > len(head[:4096]) / 10:
            raise InputError("is neither text nor Parquet, Arrow or .npy")
        kind = kind or records.sniff_messages(head) or by_suffix
        if kind in ("json", "lines"):
            read = records.read_json if kind == "json" else records.read_lines
            yield from self._messages(read(chunks))
            return
        blocks = text.readable(text.line_blocks(chunks), findings.warn)
        parts = read_delimited(blocks, settings, request.is_name, findings, request.max_features)
        for offsets, table in parts:
            yield Rows(self._topic, 0, offsets, table)

    def _rows(self, parts: Iterator[columnar.Part]) -> Iterator[Rows]:
        done = 0
        for table, share in parts:
            self._share = share
            yield Rows(self._topic, 0, np.arange(done, done + len(table)), table)
            done += len(table)

    def _messages(self, groups: Iterator[list[bytes]]) -> Iterator[Messages]:
        done = 0
        for values in groups:
            count = len(values)
            offsets, times = np.arange(done, done + count), np.full(count, NO_TIME)
            yield Messages(self._topic, 0, offsets, times, [None] * count, list(values))
            done += count


def _binary_kind(head: bytes) -> str | None:
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"is {what}")
    # A table may well open with a column called PAR1; a binary file also has control bytes.
    binary = not head[:16].translate(None, b"\t\r\n").decode("latin-1").isprintable()
    return next((kind for magic, kind in _MAGIC.items() if binary and head.startswith(magic)), None)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if path == STDIN else path}: {error}") from None
