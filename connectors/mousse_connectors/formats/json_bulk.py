"""Reads plain JSON fast, with a typed decoder that is learnt from the messages so far.

It builds no dictionaries. It gives the same records as the general decoder, so it is only a cache:
what it has learnt is neither saved nor visible in the output.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import repeat
from operator import length_hint
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.columns import ABSENT, ObjectColumns, StructColumns
from mousse_connectors.formats.record import SPARE_FIELDS, Refused, flatten

FieldTree: TypeAlias = dict[str, "FieldTree | None"]
"""Field names in the order written, with None for a scalar."""

_MOST_FIELDS = 2000  # Wider messages spend their time in the detector.
_MOST_BYTES = 200_000
_MOST_RECOMPILES = 4  # Per batch, since each compiles a decoder.


class TypedJsonReader:
    """The bulk reader of plain JSON.

    `marks` are paths that may mean an envelope, which it leaves to the general decoder. A path that
    ends in a dot must hold an object. Unless `nested`, it leaves all nested objects to that too.
    """

    def __init__(self, marks: Collection[str], max_features: int, nested: bool = True) -> None:
        self._marks, self._nested = marks, nested
        self._most_fields = min(_MOST_FIELDS, max_features + SPARE_FIELDS)
        self._tree: FieldTree = {}
        self._paths: dict[str, str] = {}
        self._struct = _struct({})
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(self._struct).decode

    def read(self, messages: Sequence[Any]) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        """Read all messages, or return None unless each holds only scalars and nested objects."""
        return self._read(messages, is_text=True)

    def read_documents(self, documents: Any) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        """Like `read`, for what another encoding has been decoded to."""
        return self._read(documents, is_text=False)

    def _read(
        self, messages: Sequence[Any], is_text: bool
    ) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        for _ in range(_MOST_RECOMPILES):
            unread = iter(messages)
            structs = (
                map(self._decode, unread)
                if is_text
                else map(msgspec.convert, unread, repeat(self._struct))
            )
            try:
                if self._paths:
                    return StructColumns(self._paths, structs), np.ones(len(messages), np.int64)
                next(unread)
            except ValueError:
                pass
            if not self._learn(messages[-1 - length_hint(unread)], is_text):
                break
        return None

    def _learn(self, message: Any, is_text: bool) -> bool:
        """Take in a message's fields, if that will let it be read."""
        try:
            document = message
            if is_text:
                document = msgspec.json.decode(message) if len(message) <= _MOST_BYTES else None
            if not isinstance(document, dict):
                return False
            if any(_has(document, mark) for mark in self._marks):
                return False
            # Once most known fields are of other messages, it is cheaper to start again.
            width = len(flatten(document, self._most_fields))
            tree = _merged(self._tree if len(self._paths) < 4 * width + 64 else {}, document)
            paths = dict(_paths(tree))
            if tree == self._tree or not 1 < len(set(paths.values())) == len(paths):
                return False
            flat = all(branch is None for branch in tree.values())
            if len(paths) > self._most_fields or not (flat or self._nested):
                return False
            struct = _struct(tree)
            self._struct, self._decode = struct, msgspec.json.Decoder(struct).decode
        except (ValueError, TypeError, RecursionError, Refused):
            return False
        self._tree, self._paths = tree, paths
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
