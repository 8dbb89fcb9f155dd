"""Reads plain JSON fast, with a typed decoder that is learnt from the messages so far.

It builds no dictionaries. It gives the same records as the general decoder, so it is only a cache:
what it has learnt is neither saved nor visible in the output.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from operator import attrgetter, length_hint
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.columns import ABSENT, ObjectColumns
from mousse_connectors.formats.record import SPARE_FIELDS, Refused, flatten

FieldTree: TypeAlias = dict[str, "FieldTree | None"]
"""Field names in the order written, with None for a scalar."""

_MOST_FIELDS = 2000  # Wider messages spend their time in the detector.
_MOST_BYTES = 200_000
_MOST_RECOMPILES = 4  # Per batch, since each compiles a decoder.


class TypedJsonReader:
    """The bulk reader of plain JSON.

    `marks` are paths that may mean an envelope, which it leaves to the general decoder. A path that
    ends in a dot must hold an object.
    """

    def __init__(self, marks: Collection[str], max_features: int) -> None:
        self._marks = marks
        self._most_fields = min(_MOST_FIELDS, max_features + SPARE_FIELDS)
        self._tree: FieldTree = {}
        self._names: tuple[str, ...] = ()
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(_struct({})).decode
        self._cells: Callable[[Any], Any] = msgspec.structs.astuple

    def read(self, messages: Sequence[Any]) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        """Read all messages, or return None unless each holds only scalars and nested objects."""
        for _ in range(_MOST_RECOMPILES):
            unread = iter(messages)
            rows = map(self._cells, map(self._decode, unread))
            try:
                if self._names:
                    return ObjectColumns(self._names, rows), np.ones(len(messages), np.int64)
                next(unread)
            except ValueError:
                pass
            if not self._learn(messages[-1 - length_hint(unread)]):
                break
        return None

    def _learn(self, message: bytes) -> bool:
        """Take in a message's fields, if that will let it be read."""
        try:
            document = msgspec.json.decode(message) if len(message) <= _MOST_BYTES else None
            if not isinstance(document, dict):
                return False
            if any(_has(document, mark) for mark in self._marks):
                return False
            # Once most known fields are of other messages, it is cheaper to start again.
            width = len(flatten(document, self._most_fields))
            tree = _merged(self._tree if len(self._names) < 4 * width + 64 else {}, document)
            paths = dict(_paths(tree))
            if tree == self._tree or not 1 < len(set(paths.values())) == len(paths):
                return False
            if len(paths) > self._most_fields:
                return False
            self._decode = msgspec.json.Decoder(_struct(tree)).decode
        except (ValueError, RecursionError, Refused):
            return False
        self._tree, self._names = tree, tuple(paths.values())
        flat = all(branch is None for branch in tree.values())
        self._cells = msgspec.structs.astuple if flat else attrgetter(*paths)
        return True


def _has(document: Any, path: str) -> bool:
    key, dot, rest = path.partition(".")
    if not isinstance(document, dict) or not path:
        return isinstance(document, dict)
    return _has(document.get(key), rest) if dot else key in document


def _merged(tree: FieldTree, document: dict[str, Any]) -> FieldTree:
    """A new field goes after the one it followed: decoding is quickest in the order written."""
    order, merged, place = list(tree), dict(tree), 0
    for key, value in document.items():
        if isinstance(value, list):
            raise ValueError("an array has no fixed shape")
        merged[key] = _merged(tree.get(key) or {}, value) if isinstance(value, dict) else None
        if key not in tree:
            order.insert(place, key)
        place = order.index(key) + 1
    return {key: merged[key] for key in order}


def _paths(tree: FieldTree) -> Iterator[tuple[str, str]]:
    """For each scalar, its attribute in the decoded struct and its dotted name."""
    for index, (key, branch) in enumerate(tree.items()):
        if branch is None:
            yield f"field{index}", key
        else:
            yield from ((f"field{index}.{path}", f"{key}.{name}") for path, name in _paths(branch))


def _struct(tree: FieldTree) -> Any:
    """The struct type for these fields.

    Raises `ValueError` for a name with a quote or backslash.
    """
    fields: list[Any] = []
    for index, (key, branch) in enumerate(tree.items()):
        kind: Any = float | int | str | bool | None if branch is None else _struct(branch)
        default = ABSENT if branch is None else kind()
        fields.append((f"field{index}", kind, msgspec.field(default=default, name=key)))
    return msgspec.defstruct("Shaped", fields, forbid_unknown_fields=True, frozen=True, gc=False)
