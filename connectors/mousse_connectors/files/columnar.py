"""Files that carry their own types: Parquet, Arrow IPC and NumPy's .npy."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.lib import format as npy
from numpy.typing import NDArray

from mousse_connectors.errors import InputError
from mousse_connectors.files.source import CHUNK_BYTES
from mousse_connectors.files.width import check_width
from mousse_connectors.formats.decompressed_size import FILE_MAGIC, decompressed_sizes

Part = tuple[pa.RecordBatch, float]
"""Some rows, and the share of the file that is read with them."""

_BATCH_CELLS = 1 << 20  # 8 MB as float64: enough to hide the cost of a batch.
_MOST_ROWS = 1 << 16
_MOST_DECOMPRESSED = 1 << 30
_PANDAS_INDEX = "__index_level_0__"


def read_parquet(file: IO[bytes], max_features: int) -> Iterator[Part]:
    with _explaining("Parquet"):
        # With a buffer, pages are read as they are needed, however large their row group is.
        parquet = pq.ParquetFile(file, buffer_size=CHUNK_BYTES >> 4, pre_buffer=False)
        rows, done = _batch_rows(_parquet_width(parquet.metadata), max_features), 0
        for batch in parquet.iter_batches(rows, use_threads=False):
            done += len(batch)
            yield _without_row_numbers(batch), done / max(parquet.metadata.num_rows, 1)


def _parquet_width(metadata: pq.FileMetaData) -> int:
    """The values to a row, in the row group that has most. A list counts by its items."""
    columns = range(metadata.num_columns)
    lists = [index for index in columns if metadata.schema.column(index).max_repetition_level]
    items = (
        sum(group.column(index).num_values for index in lists) // max(group.num_rows, 1)
        for group in map(metadata.row_group, range(metadata.num_row_groups))
    )
    return len(columns) - len(lists) + int(max(items, default=0))


def read_arrow(file: IO[bytes], max_features: int) -> Iterator[Part]:
    """An IPC file, which Feather also is, or IPC streams one after another."""
    size = os.fstat(file.fileno()).st_size
    with _explaining("Arrow"):
        for batch in _ipc_batches(file, size):
            batch.validate(full=True)
            rows = _batch_rows(batch.num_columns, max_features)
            for start in range(0, len(batch), rows):
                yield _without_row_numbers(batch.slice(start, rows)), file.tell() / size


def _ipc_batches(file: IO[bytes], size: int) -> Iterator[pa.RecordBatch]:
    indexed = file.read(len(FILE_MAGIC)) == FILE_MAGIC
    file.seek(0)
    if indexed:
        _check_decompressed_size(file)
        reader = pa.ipc.open_file(file)
        yield from map(reader.get_batch, range(reader.num_record_batches))
    while not indexed and file.tell() < size:
        _check_decompressed_size(file)
        yield from pa.ipc.open_stream(file)


def _check_decompressed_size(file: IO[bytes]) -> None:
    start = file.tell()
    if (largest := max(decompressed_sizes(file), default=0)) > _MOST_DECOMPRESSED:
        raise ValueError(
            f"one batch holds {largest >> 20:,} MiB once decompressed, and the limit is "
            f"{_MOST_DECOMPRESSED >> 20:,} MiB. Write it in smaller batches, or as Parquet"
        )
    file.seek(start)


def read_npy(file: IO[bytes], max_features: int) -> Iterator[Part]:
    """Read a .npy file, whose first axis is the rows.

    Further axes are flattened into the columns f0, f1 and so on.
    """
    with _explaining(".npy"):
        old = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
        if dtype.hasobject or not shape or not (dtype.names or dtype.kind in "biuf"):
            raise ValueError(f"it holds {dtype} of shape {shape}, and not rows of numbers")
        start, width = file.tell(), math.prod(shape[1:]) * len(dtype.names or [0])
        rows = _batch_rows(width, max_features)
        for first in range(0, shape[0], rows):
            # Mapped anew for each batch, so that the pages already read are let go.
            whole = np.memmap(file, dtype, "r", start, shape, "F" if by_column else "C")
            part = np.array(whole[first : first + rows], dtype.newbyteorder("="))
            yield pa.record_batch(_npy_columns(part)), (first + len(part)) / shape[0]


def _npy_columns(part: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if part.dtype.names:
        return {name: np.ascontiguousarray(part[name]) for name in part.dtype.names}
    columns = np.ascontiguousarray(part.reshape(len(part), -1).T)
    return {f"f{index}": column for index, column in enumerate(columns)}


def _batch_rows(width: int, max_features: int) -> int:
    check_width(width, max_features)
    return min(max(_BATCH_CELLS // max(width, 1), 16), _MOST_ROWS)


def _without_row_numbers(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Drop the index that pandas saves for a filtered frame, which would pass for a feature."""
    index = batch.schema.get_field_index(_PANDAS_INDEX)
    numbered = index >= 0 and pa.types.is_integer(batch.schema.types[index])
    return batch.remove_column(index) if numbered else batch


@contextmanager
def _explaining(kind: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, SyntaxError, TokenError) as error:
        raise InputError(f"cannot be read as {kind}: {str(error).strip()}") from None
