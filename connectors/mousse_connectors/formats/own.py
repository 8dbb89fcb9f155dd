"""Messages that this project writes for itself. They are read whatever the format is set to.

No UTF-8, Arrow or registry message starts with their first byte.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import is_too_sparse, to_labels, to_times
from mousse_connectors.formats.record import Record, Refused

MAGIC = b"\xc1mousse"
RECORDS, VECTOR, REFUSAL = MAGIC + b"1", MAGIC + b"v", MAGIC + b"!"

# A code becomes a metric's label, so a message cannot bring one of its own.
_CODES = (
    "not a vector",
    "bad time zone",
    "too deep",
    "too many features",
    "name too long",
    "not JSON",
)

Vector = NDArray[np.float64]


def encode_records(records: list[Record]) -> bytes:
    """A message that any `Decoder` reads back as these flat records."""
    return RECORDS + msgspec.json.encode(records)


def encode_vector(vector: Vector) -> bytes:
    """A message of one record, whose fields are named by their index."""
    return VECTOR + vector.astype("<f8", copy=False).tobytes()


def encode_refusal(refusal: Refused) -> bytes:
    """A message that is refused for this reason, so that its reject keeps its place in the log."""
    return REFUSAL + f"{refusal.code}:{refusal.detail}".encode(errors="backslashreplace")


def vector_in(message: bytes) -> Vector:
    if len(message) <= len(VECTOR) or len(message) % 8:
        raise Refused("not a vector", "it is cut short")
    return np.frombuffer(message, "<f8", offset=len(VECTOR))


def refusal_in(message: bytes) -> Refused:
    code, _, detail = message[len(REFUSAL) :].decode(errors="replace").partition(":")
    return Refused(code if code in _CODES else "not JSON", detail)


class VectorColumns:
    """Columns over vectors. A short one lacks the last fields."""

    def __init__(self, vectors: Sequence[Vector], lengths: NDArray[np.int64]) -> None:
        width = int(lengths.max())
        self.names = tuple(map(str, range(width)))
        self._table = np.full((len(vectors), width), np.nan)
        self._table[np.arange(width) < lengths[:, None]] = np.concatenate(vectors)

    @classmethod
    def of(cls, vectors: Sequence[Vector]) -> Iterator["VectorColumns"]:
        """The vectors as tables, in order: one, unless their lengths differ greatly."""
        lengths = np.fromiter(map(len, vectors), np.int64, len(vectors))
        if is_too_sparse(len(vectors) * int(lengths.max()), int(lengths.sum())):
            yield from cls.of(vectors[: len(vectors) // 2])
            yield from cls.of(vectors[len(vectors) // 2 :])
        else:
            yield cls(vectors, lengths)

    def __len__(self) -> int:
        return len(self._table)

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        return self._table.take(list(map(int, names)), axis=1)

    def cells(self, names: Sequence[str]) -> Cells:
        return Cells.of_table(self.numbers(names))

    def labels(self, name: str) -> pa.Array:
        return to_labels(self._column(name))

    def times(self, name: str, unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
        return to_times(self._column(name), unit, day_first)

    def record(self, row: int) -> Record:
        return dict(zip(self.names, self._table[row].tolist(), strict=True))

    def _column(self, name: str) -> list[Any]:
        return list(self._table[:, int(name)].tolist())


class Documents(Sequence[bytes | None]):
    """Messages that have been decoded already. Each is encoded only if something asks for it."""

    def __init__(self, documents: list[Any], encode: Callable[[Any], bytes | None]) -> None:
        self.documents, self._encode = documents, encode

    def __len__(self) -> int:
        return len(self.documents)

    def __getitem__(self, at: Any) -> Any:
        own = self.documents[at]
        return Documents(own, self._encode) if isinstance(at, slice) else self._encode(own)
