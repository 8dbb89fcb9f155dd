"""One observation's way through the detector, and the compiled loop over a batch."""

import math
from typing import Any

import numpy as np
from numba import from_dtype, njit, types

from mousse_core.kernels.calibrated import close_row, judge, look
from mousse_core.kernels.growth import add_dimension
from mousse_core.kernels.jit import OPTIONS, inlined, source_digest, spliced
from mousse_core.kernels.lanes import Numbers, doubles_at, entries, floats_at, prefetch
from mousse_core.kernels.model import ENTRY, RULES, Model, Record, Records, open_model
from mousse_core.kernels.presence import choose_fitted, count_features
from mousse_core.kernels.published import judge_as_published
from mousse_core.kernels.row import SCRATCH, Row, open_row
from mousse_core.kernels.scaling import learn_scales, read_row
from mousse_core.kernels.subset import note_gaps
from mousse_core.kernels.tree import find_nearest_leaf, learn
from mousse_core.kernels.vectors import fill, total
from mousse_core.kernels.warmup import allowed_rank, keep_row, plant_from_kept_rows
from mousse_core.results import ALARM, OK, SPARSE, WARMING

VERDICT = np.dtype(
    [
        ("seq", "i8"),
        ("residual", "f4"),
        ("score", "f4"),
        ("threshold", "f4"),
        ("leaves", "i4"),
        ("observed", "i4"),
        ("status", "u1"),
    ],
    align=True,
)

BANK = np.dtype([("rules", RULES), ("scratch", SCRATCH), ("room_needed", "i8")], align=True)
"""What all of a bank's entities share."""

_FLOAT32_LIMIT = float(np.finfo(np.float32).max)
_CACHE_LINE = 64
_PREFETCH_LIMIT = 8192  # Bytes. More than this measured slower: a row visits only half the tree.


@spliced
def _track(model: Model, row: Row, time: int, rules: Record, verdict: Record) -> float:
    """Measure the row against the tree, judge it, and learn from it. Returns the pace of that."""
    head = model.head
    if not rules.choose_rank and head.rank < allowed_rank(head.features, rules):
        add_dimension(model.tree, rules)
    fitted = choose_fitted(model, row, rules)
    if fitted <= head.rank:  # Its features are all new.
        return 1.0
    note_gaps(row, head, fitted)
    verdict.residual = math.sqrt(find_nearest_leaf(model.tree, row, rules))
    pace = 1.0
    if rules.paper:
        judge_as_published(model, verdict.residual, time, rules, verdict)
    else:
        pace = judge(model, row, time, rules, verdict)
    if rules.paper or verdict.status != ALARM:  # An alarm is explained by the tree that raised it.
        learn(model.tree, row, pace, rules)
    return pace


@inlined
def _write_residuals(
    model: Model, row: Row, raw: Numbers, width: int, paper: bool, out: Numbers
) -> None:
    """Observed minus expected, in the input's units."""
    for j in range(width):
        if entries(row.seen)[j]:
            expected = entries(row.values)[j] - entries(row.leaf_residual)[j]
            if not paper:
                expected = model.location[j] + max(model.scale[j], 0.0) * expected
            out[j] = min(max(raw[j] - expected, -_FLOAT32_LIMIT), _FLOAT32_LIMIT)


@spliced
def _observe(
    model: Model, raw: Numbers, width: int, time: int, bank: Record, verdict: Record, residuals: int
) -> None:
    """`residuals` is the address for this row's residual vector, or 0."""
    rules, head, scratch = bank.rules, model.head, bank.scratch
    row = open_row(scratch, rules, model.blocks)
    read_row(model, row, raw, width, rules.paper)
    verdict.seq, verdict.observed, verdict.status = head.seen, total(row.present), WARMING
    verdict.residual = verdict.score = verdict.threshold = 0.0
    if verdict.observed <= head.rank:
        verdict.status = SPARSE
    else:
        head.width = max(head.width, width)
        fill(row.absorbed, 0.0)
        if rules.paper:
            count_features(model, row)
        else:
            look(model, row, raw, width)
        pace = 1.0
        if head.leaves == 0:
            keep_row(model, raw, width)
        else:
            pace = _track(model, row, time, rules, verdict)
        if residuals and verdict.status in (OK, ALARM):
            _write_residuals(model, row, raw, width, rules.paper, floats_at(residuals))
        if verdict.status == ALARM:
            for j in range(head.width):
                doubles_at(scratch.location)[j] = model.location[j]
                doubles_at(scratch.scale)[j] = model.scale[j]
        if not rules.paper:
            count_features(model, row)
            learn_scales(model, row, raw, width, pace)
            close_row(model, row, width, verdict.status)
        head.used += 1
        if head.used == rules.warmup:
            plant_from_kept_rows(model, row, scratch, rules)
    verdict.leaves = head.leaves
    head.seen += 1


def _entry_point(digest: str) -> Any:
    @njit(cache=True, **OPTIONS)  # type: ignore[untyped-decorator]
    def advance(
        banks: Records,
        directory: Records,
        slots: Any,
        values: Any,
        starts: Any,
        times: Any,
        verdicts: Records,
        vectors: Any,
        first: int,
    ) -> int:
        """Run rows from `first` on, until one alarms or needs more room. Returns that row."""
        digest  # noqa: B018  Numba keys its cache on what a function closes over.
        bank = banks[0]
        bank.room_needed = 0
        for i in range(first, len(slots)):
            entry, width = directory[slots[i]], starts[i + 1] - starts[i]
            raw = doubles_at(np.int64(values.ctypes.data) + values.itemsize * starts[i])
            while width > 0 and not math.isfinite(raw[width - 1]):
                width -= 1
            if entry.room < max(width, 1):
                bank.room_needed = max(width, 1)
                return i
            if i + 1 < len(slots) and slots[i + 1] != slots[i]:
                _prefetch_entity(directory[slots[i + 1]])
            model, time = open_model(entry, bank.rules), times[i] if len(times) else 0
            residuals = (
                np.int64(vectors.ctypes.data) + vectors.itemsize * starts[i] if len(vectors) else 0
            )
            _observe(model, raw, width, time, bank, verdicts[i], residuals)
            entry.judged = model.head.used > bank.rules.first_judged
            if verdicts[i].status == ALARM:
                return i
        return len(slots)

    return advance


@inlined
def _prefetch_entity(entry: Record) -> None:
    """In a large bank the next row's entity is not in any cache. Load it while this row runs."""
    if entry.room:
        end = min(entry.head, entry.location + _PREFETCH_LIMIT)
        for address in range(entry.location, end, _CACHE_LINE):
            prefetch(address)
        for address in range(entry.head, entry.marks, _CACHE_LINE):
            prefetch(address)


def _array(dtype: Any, readonly: bool = False) -> Any:
    return types.Array(from_dtype(np.dtype(dtype)), 1, "C", readonly=readonly)


SIGNATURE = (
    _array(BANK),
    _array(ENTRY),
    _array("i8", readonly=True),
    _array("f8", readonly=True),
    _array("i8", readonly=True),
    _array("i8", readonly=True),
    _array(VERDICT),
    _array("f4"),
    types.int64,
)

advance = _entry_point(source_digest())
