"""The loop over a batch. It is compiled once per installation, and then loads from disk."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from numba import from_dtype, njit, types

from mousse_core.entity import Entity
from mousse_core.results import OK, SPARSE, VERDICT
from mousse_core.seasonal.activity import BUSY_SLOTS
from mousse_core.seasonal.deviation import write_range
from mousse_core.seasonal.history import NO_CLOCK
from mousse_core.simd import SIMD_WIDTH, Numbers, Record, Records, inlined
from mousse_core.simd.jit import OPTIONS, source_digest
from mousse_core.simd.numba_internals import compiling, is_cached
from mousse_core.simd.ops import after, data, prefetch
from mousse_core.simd.struct_codegen import opener
from mousse_core.state.store import ENTRY

NEEDS_ROOM, NEEDS_CALENDAR, NEEDS_RULING, NEEDS_RANGES = range(1, 5)

# The address of the bank's scratch memory, why the loop has stopped, that row's length, and
# whether it has met a broken relation, which has an expected range.
CONTROL = np.dtype([("scratch", "i8"), ("need", "i8"), ("length", "i8"), ("has_broken", "i8")])

_CACHE_LINE = 64
_PREFETCH_BYTES = 10_240  # More than this measured slower: a row visits only half the tree.
_open_entity = opener(Entity)


@cache
def compile_kernels() -> Callable[..., int]:
    """Compile the kernels, or load them from Numba's cache, and return their entry point.

    It skips Numba's dispatch on argument types, which would cost more than a row does, so the
    caller must pass exactly the arrays of `_SIGNATURE`.
    """
    with compiling():
        return cast(Callable[..., int], _advance.compile(_SIGNATURE))


def is_compiled() -> bool:
    """Whether the first observation will start without compiling."""
    return bool(_advance.signatures) or is_cached(_advance, _SIGNATURE)


def _entry_point(digest: str) -> Any:
    @njit(cache=True, **OPTIONS)  # type: ignore[untyped-decorator]
    def advance(controls: Records, entries: Records, batch: Any, first: int, is_ruled: bool) -> int:
        """Run rows from `first` on, until one needs Python. Returns that row.

        With `is_ruled`, the first has been observed already, and only waited for the rules.
        """
        digest  # noqa: B018  Numba keys its cache on what a function closes over.
        slots, values, starts, times, clock, verdicts, vectors, ranges = batch
        control = controls[0]
        for i in range(first, len(slots)):
            entry, start, verdict = entries[slots[i]], starts[i], verdicts[i]
            raw, blocks = after(data(values), start), entry.room // SIMD_WIDTH
            entity = _open_entity(entry.saved, control.scratch, entry.optional, entry.table, blocks)
            if i > first or not is_ruled:
                now, control.length = clock[i] if len(clock) else NO_CLOCK, starts[i + 1] - start
                if _needs_memory(entity, entry, control, raw, now):
                    return i
                if i + 1 < len(slots) and slots[i + 1] != slots[i]:
                    _prefetch_entity(entries[slots[i + 1]])
                entity.row.length, entity.row.time = control.length, times[i] if len(times) else 0
                entity.observe(raw, now, entry.optional != 0, verdict)
                if len(ranges) and entity.seasonal.is_in_use:
                    lows, width = after(data(ranges), start), starts[i + 1] - start
                    write_range(entity.seasonal, width, lows, after(lows, len(values)))
                if len(vectors) and verdict.status == OK and entity.model.is_measured:
                    entity.model.write_residuals(raw, after(data(vectors), start))
                if entity.decision.is_proposed:
                    control.need = NEEDS_RULING
                    control.has_broken |= entity.relation.may_tell()
                    return i
            entity.conclude(raw, verdict)
            if len(ranges) and entity.relation.has_told and verdict.status != SPARSE:
                lows, width = after(data(ranges), start), starts[i + 1] - start
                entity.relation.write_range(width, lows, after(lows, len(values)))
            entry.judged = entity.counts.used > entity.parameters.first_judged
        return len(slots)

    return advance


@inlined
def _needs_memory(entity: Entity, entry: Record, control: Record, raw: Numbers, clock: int) -> bool:
    while control.length > 0 and not math.isfinite(raw[control.length - 1]):
        control.length -= 1
    control.need = NEEDS_ROOM if entry.room < max(control.length, 1) else NEEDS_CALENDAR
    if control.need == NEEDS_ROOM:
        return True
    if entity.relation.has_told and not control.has_broken:
        control.has_broken, control.need = 1, NEEDS_RANGES
        return True
    return entry.optional == 0 and clock != NO_CLOCK and entity.activity.busy >= BUSY_SLOTS


@inlined
def _prefetch_entity(entry: Record) -> None:
    """In a large bank the next row's entity is not in any cache. Load it while this row runs."""
    for address in range(entry.saved, entry.saved + min(entry.size, _PREFETCH_BYTES), _CACHE_LINE):
        prefetch(address)


def _array(dtype: Any, readonly: bool = False) -> Any:
    return types.Array(from_dtype(np.dtype(dtype)), 1, "C", readonly=readonly)


_GIVEN = [_array(dtype, readonly=True) for dtype in ("i8", "f8", "i8", "i8", "i8")]
_BATCH = types.Tuple([*_GIVEN, _array(VERDICT), _array("f4"), _array("f8")])
_SIGNATURE = (_array(CONTROL), _array(ENTRY), _BATCH, types.int64, types.boolean)
_advance = _entry_point(source_digest(Path(__file__).parent))
