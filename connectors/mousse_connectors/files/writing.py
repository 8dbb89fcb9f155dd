"""Writes output records to a file, in the format that its suffix names."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from mousse_connectors.errors import InputError
from mousse_connectors.json_rows import json_rows

Write = Callable[[pa.RecordBatch], None]

# What makes a spreadsheet take a cell for a formula, as OWASP lists it.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


@contextmanager
def open_output(path: Path, schema: pa.Schema) -> Iterator[Write]:
    """A function that writes a batch. The file appears, whole, only if the block succeeds."""
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(_WRITERS)}")
    with replacing(path) as draft, draft.open("wb") as file, writer(file, schema) as write:
        yield lambda batch: write(batch) if len(batch) else None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that becomes `path` on success. It is made at once, so a bad path fails early."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a plain file")
    target = path.resolve()
    draft = target.with_name(f".{target.name}.partial")
    try:
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _parquet(file: IO[bytes], schema: pa.Schema) -> Iterator[Write]:
    with pq.ParquetWriter(file, schema) as writer:
        yield writer.write_batch


@contextmanager
def _arrow(file: IO[bytes], schema: pa.Schema) -> Iterator[Write]:
    with pa.ipc.new_file(file, schema) as writer:
        yield writer.write_batch


@contextmanager
def _json_lines(file: IO[bytes], schema: pa.Schema) -> Iterator[Write]:
    yield lambda batch: file.writelines(line + b"\n" for line in json_rows(batch))


@contextmanager
def _csv(file: IO[bytes], schema: pa.Schema) -> Iterator[Write]:
    def flat(batch: pa.RecordBatch) -> pa.RecordBatch:
        return pa.record_batch([_for_csv(column) for column in batch.columns], schema.names)

    with pyarrow.csv.CSVWriter(file, flat(pa.RecordBatch.from_pylist([], schema)).schema) as writer:
        yield lambda batch: writer.write_batch(flat(batch))


def _for_csv(column: pa.Array) -> pa.Array:
    """Lists and maps as JSON, bytes as text, and a quote in front of what looks like a formula."""
    if pa.types.is_nested(column.type):
        cells = (json.loads(row)["cell"] for row in json_rows(pa.record_batch({"cell": column})))
        return pa.array([json.dumps(cell, ensure_ascii=False) for cell in cells], pa.string())
    if pa.types.is_binary(column.type):
        cells = (cell and cell.decode(errors="backslashreplace") for cell in column.to_pylist())
        column = pa.array(cells, pa.string())
    if pa.types.is_string(column.type):
        return pc.replace_substring_regex(column, _FORMULA, r"'\1")
    return column


_WRITERS = {".parquet": _parquet, ".csv": _csv, ".jsonl": _json_lines, ".arrow": _arrow}
