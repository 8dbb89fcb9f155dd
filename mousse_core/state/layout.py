"""Where each named array lies in a block of memory.

A layout is saved with the state. An entity that was saved in another layout is loaded by name, so
adding a field needs no migration: it starts as zeros.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from mousse_core.simd import OPTIONAL, SAVED, Bytes, Record, Stack, Vector
from mousse_core.simd.structs import FEATURES, REGIONS, Field
from mousse_core.simd.types import padded

CHECKS = "checks"  # In a shape, the number of checks. Such an axis is loaded by the checks' names.

Column = tuple[Any, ...]  # A name, a dtype as NumPy describes it, and then the shape.

_BLOCK_BYTES = 32  # Arrays of floats by feature are aligned to one SIMD block.


class Layout:
    """`columns` lists the arrays of each region, in the order of their memory."""

    def __init__(self, columns: Mapping[int, Iterable[Column]], checks: Iterable[str]) -> None:
        self.columns = {region: list(columns.get(region, ())) for region in REGIONS}
        self.checks = list(checks)
        self.dtype, self.offset_table = lru_cache(256)(self._dtype), lru_cache(64)(self._table)

    @classmethod
    def of(cls, fields: Iterable[Field], sizes: Mapping[str, int], checks: Iterable[str]) -> Self:
        """Small fields come first, where they share cache lines."""
        columns: dict[Any, list[Column]] = {region: [] for region in REGIONS}
        for field in sorted(fields, key=_place):
            shape: list[Any] = [sizes.get(str(axis), axis) for axis in field.shape]
            if field.kind in (Vector, Stack) and isinstance(shape[-1], int):
                shape[-1] = padded(shape[-1])
            descr = field.dtype.descr if field.dtype.names else field.dtype.str
            columns[field.region].append((field.name, descr, *shape))
        return cls(columns, checks)

    @cached_property
    def description(self) -> bytes:
        """What `from_description` opens."""
        lists = [self.columns[SAVED], self.columns[OPTIONAL], self.checks]
        return zlib.compress(json.dumps(lists, separators=(",", ":")).encode(), 9)

    @classmethod
    def from_description(cls, description: bytes) -> Self:
        saved, optional, checks = json.loads(zlib.decompress(description))
        return cls({SAVED: saved, OPTIONAL: optional}, checks)

    @cached_property
    def key(self) -> int:
        return zlib.crc32(zlib.decompress(self.description))

    def _dtype(self, region: int, room: int) -> np.dtype[Any]:
        """That of a region with room for this many features, a multiple of the SIMD width."""
        sizes, end = {FEATURES: room, CHECKS: padded(len(self.checks))}, 0
        fields: Any = {}
        for name, descr, *shape in self.columns[region]:
            end += -end % _BLOCK_BYTES if FEATURES in shape and descr != "|i1" else 0
            base = descr if isinstance(descr, str) else list(map(tuple, descr))
            dtype = np.dtype((base, tuple(sizes.get(axis, axis) for axis in shape)))
            fields[name], end = (dtype, end), end + dtype.itemsize
        return cast(np.dtype[Any], np.dtype(fields))

    def _table(self, fields: Iterable[Field], room: int) -> NDArray[np.int64]:
        """What `simd.struct_codegen` reads. Kernels must not touch a field that was left out."""
        found: dict[str, Any] = {}
        for region in REGIONS:
            found |= self.dtype(region, room).fields or {}
        places = (found.get(field.name, (np.dtype("u1"), 0)) for field in fields)
        return np.array([(offset, (1, *dtype.shape)[-1]) for dtype, offset in places], np.int64)

    def records(self, room: int, blocks: Iterable[NDArray[np.uint8]]) -> dict[int, Record]:
        """Views of an entity's first block, and of its second if it has one."""
        regions = zip((SAVED, OPTIONAL), blocks, strict=False)
        return {region: np.frombuffer(at, self.dtype(region, room))[0] for region, at in regions}

    def copy(self, region: int, old: Record, layout: "Layout", new: Record) -> None:
        """Copy from a record in `layout` what this one has too. `new` may have more room."""
        shared = [check for check in self.checks if check in layout.checks]
        ours, theirs = ([each.checks.index(name) for name in shared] for each in (self, layout))
        for name, _, *shape in self.columns[region]:
            if name not in old.dtype.fields:
                continue
            if CHECKS in shape:
                new[name][..., ours] = old[name][..., theirs]
            elif FEATURES in shape:
                new[name][..., : old[name].shape[-1]] = old[name]
            else:
                new[name] = old[name]


def _place(field: Field) -> tuple[int, int]:
    """Whole blocks, then other small fields by their alignment, then arrays by feature."""
    if FEATURES in field.shape:
        is_bulky = isinstance(field.shape[0], str) and len(field.shape) > 1  # By a setting.
        return 2, is_bulky - (field.kind is Bytes)
    if field.kind in (Vector, Stack):
        return 0, 0
    return 1, -np.gcd(field.dtype.itemsize, 8)
