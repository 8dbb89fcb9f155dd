"""Arrow IPC streams and files, and the flattening of nested columns. No row is touched."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mousse_connectors.formats.decompressed_size import FILE_MAGIC, decompressed_sizes
from mousse_connectors.formats.record import MAX_DEPTH, MAX_NAME, SPARE_FIELDS, Refused

MAGIC = (b"\xff\xff\xff\xff", FILE_MAGIC)

# Compressed, null and dictionary columns can stand for far more values than they have bytes.
_MOST_VALUES = 32_000_000
_MOST_DECOMPRESSED = 256 << 20

# Few of Arrow's functions take views.
_UNVIEWED = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def parse(message: bytes) -> Iterator[pa.RecordBatch]:
    """The message's batches, checked so that reading them is safe."""
    try:
        if sum(decompressed_sizes(pa.BufferReader(message))) > _MOST_DECOMPRESSED:
            raise Refused(
                "too large", f"the limit is {_MOST_DECOMPRESSED >> 20} MiB once decompressed"
            )
        values = 0
        for batch in _batches(message):
            values += batch.num_rows * (batch.num_columns + 1)
            if values > _MOST_VALUES:
                raise _too_many_values()
            batch.validate(full=True)
            yield batch
    except (pa.ArrowException, OSError, ValueError) as error:
        raise Refused("not Arrow", error) from None


def _batches(message: bytes) -> Iterator[pa.RecordBatch]:
    if message.startswith(FILE_MAGIC):
        file = pa.ipc.open_file(message)
        yield from map(file.get_batch, range(file.num_record_batches))
    else:
        yield from pa.ipc.open_stream(message)


def flatten(batch: pa.RecordBatch, max_features: int, vectors: bool = False) -> pa.RecordBatch:
    """Scalar columns under distinct names, as `record.flatten` would name them.

    With `vectors`, equally long lists of numbers stay one column, of a fixed-size list type.
    """
    flat: dict[str, pa.Array] = {}
    width = 0
    try:
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            for path, leaf in _leaves(name, column, 1, max_features, vectors):
                flat[path] = leaf
                width += getattr(leaf.type, "list_size", 1)
                _check_width(width, len(batch), max_features)
    except (pa.ArrowException, UnicodeError) as error:
        raise Refused("not Arrow", error) from None
    return pa.RecordBatch.from_pydict(flat) if flat else batch.select([])


def _leaves(
    name: str, column: pa.Array, depth: int, max_features: int, vectors: bool
) -> Iterator[tuple[str, pa.Array]]:
    kind = column.type
    if depth > MAX_DEPTH:
        raise Refused.too_deep()
    if len(name) > MAX_NAME:
        raise Refused.long_name()
    if pa.types.is_dictionary(kind) or isinstance(kind, pa.BaseExtensionType):
        plain = column.dictionary_decode() if pa.types.is_dictionary(kind) else column.storage
        yield from _leaves(name, plain, depth, max_features, vectors)
    elif vectors and (vector := _as_vector(column)) is not None:
        yield name, vector
    elif pa.types.is_nested(kind):
        for key, child in _children(column, max_features):
            yield from _leaves(f"{name}.{key}", child, depth + 1, max_features, vectors)
    else:
        yield name, column.cast(_UNVIEWED[kind]) if kind in _UNVIEWED else column


def _as_vector(column: pa.Array) -> pa.Array | None:
    if not isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return None
    item = column.type.value_type
    if not (pa.types.is_floating(item) or pa.types.is_integer(item)):
        return None
    shortest, longest = pc.min_max(pc.list_value_length(column)).as_py().values()
    return column.cast(pa.list_(item, longest)) if longest and shortest == longest else None


def _children(column: pa.Array, max_features: int) -> Iterator[tuple[object, pa.Array]]:
    if pa.types.is_struct(column.type):
        yield from zip([field.name for field in column.type], column.flatten(), strict=True)
    elif pa.types.is_map(column.type):
        keys = pc.unique(column.keys)
        _check_width(len(keys), len(column), max_features)
        for key in keys:
            yield key.as_py(), pc.map_lookup(column, key, "last")
    else:
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        width = int(lengths.max(initial=0))
        _check_width(width, len(column), max_features)
        items, starts = pc.list_flatten(column), np.cumsum(lengths) - lengths
        for index in range(width):
            yield index, items.take(pa.array(starts + index, mask=lengths <= index))


def _check_width(width: int, rows: int, max_features: int) -> None:
    if width > max_features + SPARE_FIELDS:
        raise Refused.too_wide(max_features)
    if width * rows > _MOST_VALUES:
        raise _too_many_values()


def _too_many_values() -> Refused:
    return Refused("too large", f"the limit is {_MOST_VALUES:,} values in an Arrow batch")
