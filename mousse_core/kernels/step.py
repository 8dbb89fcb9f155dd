"""One observation's way through the detector, and the compiled loop over a batch."""

import math
from typing import Any

import numpy as np
from numba import njit, types

from mousse_core.kernels import glr
from mousse_core.kernels.jit import OPTIONS, kernel, source_digest
from mousse_core.kernels.lanes import Numbers, doubles_at, entries, floats_at, stack_at
from mousse_core.kernels.model import ENTRY, RULES, Model, Record, Records, open_model
from mousse_core.kernels.planting import Sample, plant
from mousse_core.kernels.published import judge_as_published
from mousse_core.kernels.row import SCRATCH, Row, open_row
from mousse_core.kernels.scaling import learn_scales, take_raw, take_scaled
from mousse_core.kernels.subset import note_gaps
from mousse_core.kernels.tree import find_nearest_leaf, learn
from mousse_core.kernels.vectors import assign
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


@kernel
def _take(model: Model, row: Row, raw: Numbers, width: int, rules: Record) -> int:
    if rules.paper:
        return take_raw(model, row, raw, width)
    return take_scaled(model, row, raw, width)


@kernel
def _warm_up(model: Model, row: Row, raw: Numbers, width: int, bank: Record) -> None:
    rules, head, room = bank.rules, model.head, model.blocks * 8
    learn_scales(model, raw, width, not rules.paper)
    kept = doubles_at(model.warmup_rows + 8 * room * head.used)
    for j in range(room):
        kept[j] = raw[j] if j < width else math.nan
    head.used += 1
    if head.used < rules.warmup:
        return
    values = stack_at(bank.scratch.warmup, model.blocks)
    sample = Sample(rules.warmup, values, values + rules.warmup, row.members)
    for i in range(rules.warmup):
        _take(model, row, doubles_at(model.warmup_rows + 8 * room * i), head.width, rules)
        assign(sample.values[i], 1.0, row.values)
        assign(sample.seen[i], 1.0, row.seen)
    for j in range(2 * room * rules.warmup):
        floats_at(model.warmup_rows)[j] = 0.0
    head.rank = min(rules.rank, head.features - 1 if rules.paper else head.features // 2)
    plant(model.tree, sample, row, rules)


@kernel
def _observe(
    model: Model, row: Row, raw: Numbers, width: int, time: int, bank: Record, verdict: Record
) -> None:
    rules, head = bank.rules, model.head
    head.width = max(head.width, width)
    observed = 0
    for j in range(width):
        observed += math.isfinite(raw[j])
    verdict.seq, verdict.observed, verdict.status = head.seen, observed, WARMING
    verdict.residual = verdict.score = verdict.threshold = 0.0
    if observed <= head.rank:
        verdict.status = SPARSE
    elif head.used < rules.warmup:
        _warm_up(model, row, raw, width, bank)
    else:
        fitted = _take(model, row, raw, width, rules)
        if fitted > head.rank:
            note_gaps(row, head, fitted)
            energy = find_nearest_leaf(model.tree, row, rules)
            verdict.residual = math.sqrt(energy)
            if rules.paper:
                judge_as_published(model, verdict.residual, time, rules, verdict)
            else:
                evidence = math.log(energy + 1e-3)
                z = (evidence - head.null_mean) / math.sqrt(head.null_variance + 1e-3)
                if head.used >= rules.first_judged:
                    verdict.status, verdict.threshold = OK, rules.threshold + 1.5
                    glr.open_onset(model.window, head, time)
                    if head.rest > 0:
                        head.rest -= 1
                        z = 0.0
                    verdict.score = glr.add_evidence(model.window, 0, z, False)
                    if verdict.score > verdict.threshold:
                        verdict.status, head.rest = ALARM, 20
                head.null_count = min(head.null_count + 1, 100)
                gap = evidence - head.null_mean
                head.null_mean += gap / head.null_count
                head.null_variance += (
                    gap * (evidence - head.null_mean) - head.null_variance
                ) / head.null_count
            learn(model.tree, row, rules)
        learn_scales(model, raw, width, not rules.paper)
        head.used += 1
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
            raw = doubles_at(np.int64(values.ctypes.data) + 8 * starts[i])
            while width > 0 and not math.isfinite(raw[width - 1]):
                width -= 1
            if entry.room < max(width, 1):
                bank.room_needed = max(width, 1)
                return i
            model = open_model(entry, bank.rules)
            row = open_row(bank.scratch, bank.rules, model.blocks)
            _observe(model, row, raw, width, times[i] if len(times) else 0, bank, verdicts[i])
            entry.judged = model.head.used > bank.rules.first_judged
            if len(vectors) and verdicts[i].status in (OK, ALARM):
                for j in range(width):
                    if entries(row.seen)[j]:
                        vectors[starts[i] + j] = entries(row.leaf_residual)[j] * (
                            1.0 if bank.rules.paper else model.scale[j]
                        )
            if verdicts[i].status == ALARM:
                return i
        return len(slots)

    return advance


def _array(dtype: Any, readonly: bool = False) -> Any:
    from numba import from_dtype

    return types.Array(from_dtype(np.dtype(dtype)), 1, "C", readonly=readonly)


SIGNATURE = (
    _array(BANK),
    _array(ENTRY),
    _array("i8", True),
    _array("f8", True),
    _array("i8", True),
    _array("i8", True),
    _array(VERDICT),
    _array("f4"),
    types.int64,
)

advance = _entry_point(source_digest())
