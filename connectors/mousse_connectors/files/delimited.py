"""CSV, TSV and their kin, as typed batches.

Arrow splits a block in which every line is one regular row. Any other block goes through Python's
`csv`, which is slower but can tell the line at fault.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from mousse_connectors.errors import InputError
from mousse_connectors.files.cells import Column, ColumnTyper
from mousse_connectors.files.findings import BadLine, Findings
from mousse_connectors.files.header import SAMPLE_LINES, Header, find_header
from mousse_connectors.files.settings import FileSettings
from mousse_connectors.files.text import Block
from mousse_connectors.files.width import check_lines, check_width

_BYTES_PER_COLUMN = 4096  # Of a block: a wide table needs long ones to spread a column's cost.
_LONGEST_BLOCK = 32 << 20
_LONGEST_SAMPLE = 32 << 20  # Of the first lines, in which the header is looked for.
_LONGEST_CELL = 1 << 20
_TOTALS = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)
_MOST_WARNINGS, _MOST_UNITS = 5, 12


@dataclass(slots=True)
class _Split:
    """A block's rows as columns of text, each row with its line number and its offset."""

    columns: list[pa.Array] = field(default_factory=list)
    lines: Sequence[int] = ()
    offsets: Sequence[int] = ()


def read_delimited(
    blocks: Iterator[Block],
    settings: FileSettings,
    is_name: Callable[[str], bool],
    findings: Findings,
    max_features: int,
) -> Iterator[tuple[NDArray[np.int64], pa.RecordBatch]]:
    """Offsets and rows. Columns for which `is_name` holds stay text, whatever they look like."""
    sampled = SAMPLE_LINES + (settings.header or 0)
    head = _joined(blocks, lambda data: data.count(b"\n") > sampled or len(data) > _LONGEST_SAMPLE)
    if head is None:
        return
    opening = head.data.split(b"\n", sampled)[:-1]
    check_lines(opening, max_features)
    header = find_header([line.decode() + "\n" for line in opening], settings, findings.note)
    check_width(len(header.names), max_features)
    body = Block(header.first_line, head.data.split(b"\n", header.first_line - 1)[-1])
    splitter = _RowSplitter(header, settings.pad_short_rows, findings.reject)
    names = _unique(header.names, findings)
    typer = ColumnTyper(
        [Column(name, is_name(name)) for name in names], header.delimiter, settings.decimal
    )
    kept = None
    for split in _without_totals(splitter.split(chain([body], blocks)), findings):
        arrays = typer.typed(split.columns, split.lines)
        if kept is None:
            kept = 1 if not header.names[0] and any(header.names) and _counts_rows(arrays[0]) else 0
            if kept and not is_name(names[0]):
                findings.note("The first column has no name and numbers the rows, so is left out.")
            else:
                kept = 0
        used = [
            index
            for index in range(kept, len(names))
            if header.names[index] or arrays[index].null_count < len(split.lines)
        ]
        table = pa.record_batch({names[index]: arrays[index] for index in used})
        yield np.asarray(split.offsets, np.int64), table
    if measured := [
        f"{each.name!r} in {each.unit}" for each in typer.columns if each.unit and each.has_numbers
    ]:
        findings.note(
            f"Values with units are put on one scale: {', '.join(measured[:_MOST_UNITS])}."
        )
    _warn_of_unreadable(typer.columns, findings)


class _RowSplitter:
    def __init__(self, header: Header, pad: bool, reject: Callable[[list[BadLine]], None]) -> None:
        self._delimiter = header.delimiter
        self._width = len(header.names)
        named = [index + 1 for index, name in enumerate(header.names) if name]
        self._least_width = 1 if pad else max(named, default=self._width)
        self._reject = reject
        self._offset = 0

    def split(self, blocks: Iterator[Block]) -> Iterator[_Split]:
        size = min(self._width * _BYTES_PER_COLUMN, _LONGEST_BLOCK)
        while block := _joined(blocks, lambda data: len(data) >= size):
            split = self._by_arrow(block) or self._by_python(block, blocks)
            if split.lines:
                yield split

    def _by_arrow(self, block: Block) -> _Split | None:
        data, delimiter = block.data, self._delimiter.encode()
        if delimiter == b" " or data.count(b'"') % 2 or b' "' in data or b"```" in data:
            return None
        names = [str(index) for index in range(self._width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        if len(table) != data.count(b"\n") or _has_empty_row(columns):
            return None
        first, self._offset = self._offset, self._offset + len(table)
        return _Split(
            columns, range(block.line, block.line + len(table)), range(first, self._offset)
        )

    def _by_python(self, block: Block, later: Iterator[Block]) -> _Split:
        rows, lines, offsets, bad = [], [], [], []
        for line, text, cells in self._records(block, later):
            if not any(map(str.strip, cells)) or text.startswith("```"):
                continue
            if len(cells) >= self._least_width and not any(map(str.strip, cells[self._width :])):
                rows.append((cells + [""] * (self._width - len(cells)))[: self._width])
                lines.append(line)
                offsets.append(self._offset)
            elif text.startswith("#"):
                continue
            else:
                bad.append(BadLine(self._offset, text.encode(), self._ragged(line, len(cells))))
            self._offset += 1
        if bad:
            self._reject(bad)
        columns = [
            pa.array([cell or None for cell in cells], pa.string())
            for cells in zip(*rows, strict=True)
        ]
        return _Split(columns, lines, offsets)

    def _records(
        self, block: Block, later: Iterator[Block]
    ) -> Iterator[tuple[int, str, list[str]]]:
        """Line number, text and cells. A quote still open at the end draws on the later blocks."""
        lines = io.StringIO(block.data.decode()).readlines()

        def supply() -> Iterator[str]:
            yield from lines
            for more in later:
                start = len(lines)
                lines.extend(io.StringIO(more.data.decode()))
                yield from lines[start:]

        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
        reader = csv.reader(supply(), delimiter=self._delimiter, skipinitialspace=True)
        while (start := reader.line_num) < len(lines):
            try:
                cells = next(reader)
                text = "".join(lines[start : reader.line_num])
                if any("\n" in cell for cell in cells):
                    # A stray quote swallows the rows that follow it; a true one closes cleanly.
                    next(csv.reader([text], reader.dialect, strict=True))
            except csv.Error:
                raise InputError(
                    f"line {block.line + start} opens a quote that does not close, or has a cell "
                    f"of over {_LONGEST_CELL >> 20} MiB: {lines[start].strip()!r:.80}"
                ) from None
            yield block.line + start, text.removesuffix("\n"), cells

    def _ragged(self, line: int, found: int) -> str:
        fix = "; set file.pad_short_rows if the last ones are just gaps" * (found < self._width)
        return f"wrong number of fields: line {line} has {found}, and not {self._width}{fix}"


def _joined(blocks: Iterator[Block], enough: Callable[[bytes], bool]) -> Block | None:
    """The next blocks as one, until it is long enough or they end."""
    joined = next(blocks, None)
    while joined and not enough(joined.data) and (more := next(blocks, None)):
        joined = Block(joined.line, joined.data + more.data)
    return joined


def _has_empty_row(columns: list[pa.Array]) -> bool:
    empty = pa.scalar(True)
    for cells in columns:
        empty = pc.and_(empty, pc.equal(pc.utf8_trim_whitespace(cells), "").fill_null(True))
        if not empty.true_count:
            return False
    return True


def _unique(names: list[str], findings: Findings) -> list[str]:
    taken: Counter[str] = Counter()
    unique = []
    for position, given in enumerate(names, 1):
        name = given or f"column_{position}"
        while taken[name]:
            taken[name] += 1
            name = f"{name}_{taken[name]}"
        if given and name != given:
            findings.warn(f"two columns are called {given!r}; column {position} is now {name!r}")
        taken[name] += 1
        unique.append(name)
    return unique


def _counts_rows(column: pa.Array) -> bool:
    """Whether it is the index that pandas and R write: rising integers, too small for a time."""
    if not pa.types.is_integer(column.type) or column.null_count:
        return False
    numbers = column.to_numpy()
    return bool(numbers[0] < 10**8 and np.all(numbers[1:] > numbers[:-1]))


def _without_totals(splits: Iterator[_Split], findings: Findings) -> Iterator[_Split]:
    """Drop a spreadsheet's last row of totals, which would pass for a sudden jump."""
    split = next(splits, None)
    for following in splits:
        assert split is not None
        yield split
        split = following
    if split is None:
        return
    first = split.columns[0]
    label = first[-1].as_py() or ""
    if _TOTALS.fullmatch(label.strip()) and pc.equal(first, label).true_count == 1:
        findings.note(f"Line {split.lines[-1]} was skipped as a row of totals.")
        split = _Split(
            [cells[:-1] for cells in split.columns], split.lines[:-1], split.offsets[:-1]
        )
    if split.lines:
        yield split


def _warn_of_unreadable(columns: list[Column], findings: Findings) -> None:
    spoilt = [column for column in columns if column.first_unreadable]
    for column in spoilt[:_MOST_WARNINGS]:
        line, cell = column.first_unreadable or (0, "")
        findings.warn(
            f"column {column.name!r}: {column.unreadable:,} of its cells are not numbers and count "
            f"as missing, the first being {cell!r:.60} on line {line}"
        )
    if len(spoilt) > _MOST_WARNINGS:
        findings.warn(
            f"{len(spoilt) - _MOST_WARNINGS} more columns have cells that are not numbers"
        )
