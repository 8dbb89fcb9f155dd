"""One observation's way through the detector, and the compiled loop over a batch."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, njit, types

from mousse_core.kernels.calendar import departure
from mousse_core.kernels.calendar.layout import NO_CLOCK, open_calendar
from mousse_core.kernels.calendar.slots import BUSY_SLOTS, count_slots, is_late
from mousse_core.kernels.calibrated import close_row, judge, look
from mousse_core.kernels.growth import add_dimension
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
from mousse_core.simd.jit import OPTIONS, inlined, source_digest, spliced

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

BANK = np.dtype(
    [
        ("rules", RULES),
        ("scratch", SCRATCH),
        ("room_needed", "i8"),  # Why the kernel handed back, if it did so for memory...
        ("calendar_needed", "?"),
        ("consulted", "?"),  # ...and whether the last row was held against a calendar.
    ],
    align=True,
)
"""What all of a bank's entities share."""


class Given(NamedTuple):
    """One row. The last three are addresses to write to, or 0."""

    raw: Numbers
    width: int
    time: int
    clock: int
    residuals: int
    lows: int
    highs: int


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
def _consult(model: Model, row: Row, entry: Record, given: Given, rules: Record) -> bool:
    """Hold the row against the entity's calendar. Returns whether there was one to ask."""
    row.tally.calendar = 0.0
    if given.clock == NO_CLOCK or model.head.leaves == 0:
        return False
    if entry.calendar == 0:
        count_slots(model.head, given.clock)
        return False
    calendar = open_calendar(entry.calendar, entry.room)
    if is_late(calendar.head, given.clock):
        return False
    row.tally.calendar = departure.measure(calendar, model, row, given.clock, rules)
    if given.lows:
        lows, highs = doubles_at(given.lows), doubles_at(given.highs)
        departure.write_band(calendar, model, row, given.width, lows, highs)
    return True


@spliced
def _observe(model: Model, entry: Record, given: Given, bank: Record, verdict: Record) -> None:
    rules, head, scratch = bank.rules, model.head, bank.scratch
    raw, width, residuals = given.raw, given.width, given.residuals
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
            bank.consulted = _consult(model, row, entry, given, rules)
        pace = 1.0
        if head.leaves == 0:
            keep_row(model, raw, width)
        else:
            pace = _track(model, row, given.time, rules, verdict)
        if bank.consulted and head.rest > 0:
            departure.note_rest(open_calendar(entry.calendar, entry.room), model)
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
        clock: Any,
        verdicts: Records,
        vectors: Any,
        bands: Any,
        first: int,
    ) -> int:
        """Run rows from `first` on, until one alarms or needs more room. Returns that row."""
        digest  # noqa: B018  Numba keys its cache on what a function closes over.
        bank = banks[0]
        bank.room_needed, bank.calendar_needed = 0, False
        for i in range(first, len(slots)):
            entry, width = directory[slots[i]], starts[i + 1] - starts[i]
            raw = doubles_at(_address(values, starts[i]))
            while width > 0 and not math.isfinite(raw[width - 1]):
                width -= 1
            if entry.room < max(width, 1):
                bank.room_needed = max(width, 1)
                return i
            if i + 1 < len(slots) and slots[i + 1] != slots[i]:
                _prefetch_entity(directory[slots[i + 1]])
            model, now = open_model(entry, bank.rules), clock[i] if len(clock) else NO_CLOCK
            if model.head.busy >= BUSY_SLOTS and entry.calendar == 0 and now != NO_CLOCK:
                bank.calendar_needed = True
                return i
            given = Given(
                raw,
                width,
                times[i] if len(times) else 0,
                now,
                _address(vectors, starts[i]),
                _address(bands, starts[i]),
                _address(bands, starts[i] + len(values)),
            )
            _observe(model, entry, given, bank, verdicts[i])
            entry.judged = model.head.used > bank.rules.first_judged
            if verdicts[i].status == ALARM:
                return i
        return len(slots)

    return advance


@spliced
def _address(array: Any, index: int) -> int:
    """0 if the array is empty."""
    return int(np.int64(array.ctypes.data) + array.itemsize * index) if len(array) else 0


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
    _array("i8", readonly=True),
    _array(VERDICT),
    _array("f4"),
    _array("f8"),
    types.int64,
)

advance = _entry_point(source_digest())
