"""Many detectors with one configuration, fed by batches that mix their rows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mousse_core.baseline.row import Counts
from mousse_core.compile import NEEDS_CALENDAR, NEEDS_ROOM, NEEDS_RULING, compile_kernels
from mousse_core.decide.rules import (
    FeatureLimits,
    Limits,
    apply_rules,
    apply_rules_as_published,
    change_of,
)
from mousse_core.entities import Entities
from mousse_core.entity import Entity
from mousse_core.results import ALARM, BY_RULE, VERDICT, Change, Result
from mousse_core.seasonal.history import SLOT
from mousse_core.simd import SCRATCH, SIMD_WIDTH
from mousse_core.simd.ops import live
from mousse_core.simd.structs import FEATURES
from mousse_core.state.pending import rows_of
from mousse_core.subspace.tree import Tree

LimitsOf = Callable[[int], Limits | None] | None
_ByRow = Callable[[int], Limits | FeatureLimits | None] | None

NO_TIMES = np.zeros(0, np.int64)
NO_VECTORS = np.zeros(0, np.float32)
NO_RANGES = np.zeros(0, np.float64)

_CACHE_BYTES = 2**21  # A smaller bank stays in the CPU's cache.


class RowRules(NamedTuple):
    """The pipeline's form of `limits`, for rules that depend on more than the slot."""

    limits: Callable[[int], FeatureLimits | None]  # Called with the row of an alarm.
    sensitivity: NDArray[np.float64] | None = None  # By row: the highest of its entity's features.


@dataclass(slots=True)
class Batch:
    """Checked arrays for the kernel. One that is not given, or not asked for, is empty."""

    slots: NDArray[np.int64]
    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    times: NDArray[np.int64]
    clock: NDArray[np.int64]
    verdicts: NDArray[Any]
    vectors: NDArray[np.float32]
    ranges: NDArray[np.float64]
    wants_ranges: bool = False  # Whether `ranges` is to be made once an entity has one.


_ARRAYS = attrgetter(*(field.name for field in fields(Batch)[:-1]))


class Bank(Entities):
    """One detector per slot. A slot is a small non-negative integer; first use creates it.

    An entity's results depend on its own rows alone, whatever the batch sizes and however
    entities interleave. The kernel releases the GIL, so separate banks can run in parallel, but
    one bank must not be used by two threads at once.

    >>> from mousse_core import Config
    >>> bank = Bank(Config(arl=5000))
    >>> bank.update([0, 1, 0], [[1.0, 2.0], [5.0, 7.0], [1.1, np.nan]]).seq.tolist()
    [0, 0, 1]
    """

    def update(
        self,
        slots: ArrayLike,
        values: ArrayLike,
        starts: ArrayLike | None = None,
        times: ArrayLike | None = None,
        residual_vectors: bool = False,
        limits: LimitsOf = None,
        clock: ArrayLike | None = None,
        bands: bool = False,
        rules: RowRules | None = None,
    ) -> Result:
        """Feed row i to the entity in `slots[i]`, in order.

        Args:
            slots: Shape (rows,).
            values: Shape (rows, features), or flat with `starts`. NaN and infinity are missing.
                A column means the same feature in all of one entity's rows. A longer row adds
                features, and a shorter one lacks the last.
            starts: Shape (rows + 1,). Row i is `values[starts[i]:starts[i + 1]]`.
            times: Shape (rows,), integers in any unit. They come back as `Change.onset_time`.
            residual_vectors: Whether to fill `Result.residual_vector`.
            limits: Called with the slot on an alarm. It may return each feature's least change
                that matters and its direction (1 up, -1 down, 0 both). An alarm that rests on
                lesser changes is suppressed.
            clock: Shape (rows,), the local time as `datetime64`, for the calendar. It neither
                judges nor learns a row whose time is NaT.
            bands: Whether to fill `Result.band`, the expected range by the calendar, or by the
                partners of a feature whose relation is broken.
            rules: For the pipeline, in place of `limits`.
        """
        values = np.ascontiguousarray(values, np.float64)
        slots = np.ascontiguousarray(slots, np.int64)
        starts = _row_starts(slots, values, starts)
        seconds = NO_TIMES if clock is None else _seconds(clock, len(slots))
        times = NO_TIMES if times is None else np.ascontiguousarray(times, np.int64)
        if times is not NO_TIMES and times.shape != slots.shape:
            raise ValueError(f"{len(slots)} slots need as many times, not shape {times.shape}")
        self._store.reserve(int(slots.max(initial=0)) + 1)
        verdicts = np.empty(len(slots), VERDICT)
        vectors = np.full(values.size, np.nan, np.float32) if residual_vectors else NO_VECTORS
        flat = values.reshape(-1)
        batch = Batch(slots, flat, starts, times, seconds, verdicts, vectors, NO_RANGES, bands)
        by_row = rules.limits if rules else _by_row(limits, slots)
        if rules and rules.sensitivity is not None:
            changes = []
            for level in np.unique(rules.sensitivity).tolist():
                rows = np.flatnonzero(rules.sensitivity == level)
                changes += self._run_by_entity(batch, by_row, rows, level)
        elif self._store.nbytes > _CACHE_BYTES and len(slots) >= 2 * len(np.unique(slots)) > 0:
            changes = self._run_by_entity(batch, by_row, np.arange(len(slots)))
        else:
            changes = self._run(batch, by_row, self._keep_pending(batch))
        changes.sort(key=attrgetter("row"))
        columns: dict[str, Any] = {name: verdicts[name].copy() for name in VERDICT.names or ()}
        vector = vectors.reshape(values.shape) if residual_vectors else None
        band = tuple(batch.ranges.reshape(2, *values.shape)) if len(batch.ranges) else None
        return Result(**columns, changes=changes, residual_vector=vector, band=band)

    @property
    def most_rank(self) -> int:
        """A row with no more values than its entity's rank is sparse."""
        return int(self._parameters["rank"])

    def forget_features(self, slot: int, columns: NDArray[np.int64]) -> None:
        """Drop what an entity has learnt of these features. Their columns start afresh."""
        self._fetch(self._spilled.among(np.array([slot])))
        tree = self._with_model(slot).model.tree
        records, columns = self._store.records(slot), columns[columns < self._store.room(slot)]
        counts = Counts(records)
        counts.features -= int(np.count_nonzero(live(counts.age)[columns]))
        tree.rank = max(min(tree.rank, tree.allowed_rank()), 0)
        vectors = live(Tree(records).vectors)
        kept_rows = vectors[: 2 * counts.used * (tree.leaves == 0)].copy()
        for region, record in records.items():
            for name, _, *shape in self._layout.columns[region]:
                if FEATURES in shape:
                    record[name][..., columns] = 0
        if len(kept_rows):  # During the warm-up the vectors hold float64 rows.
            kept_rows.reshape(counts.used, -1).view("<f8")[:, columns] = np.nan
            vectors[: len(kept_rows)] = kept_rows

    def _run_by_entity(
        self, batch: Batch, limits: _ByRow, rows: NDArray[np.intp], sensitivity: float = 1.0
    ) -> list[Change]:
        """Take each entity's rows together, so that its model comes from main memory once."""
        rows = rows[np.argsort(batch.slots[rows], kind="stable")]
        widths = np.diff(batch.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(widths)])
        cells = np.repeat(batch.starts[rows] - starts[:-1], widths) + np.arange(starts[-1])
        times, clock = (each[rows] if len(each) else each for each in (batch.times, batch.clock))
        verdicts, vectors = np.empty(len(rows), VERDICT), batch.vectors[cells[: len(batch.vectors)]]
        given = batch.slots[rows], batch.values[cells], starts, times, clock
        grouped = Batch(*given, verdicts, vectors, NO_RANGES, batch.wants_ranges)
        regrouped = (lambda row: limits(int(rows[row]))) if limits else None
        changes = self._run(grouped, regrouped, self._keep_pending(grouped), sensitivity)
        batch.verdicts[rows] = verdicts
        if len(vectors):
            batch.vectors[cells] = vectors
        if len(grouped.ranges):
            if not len(batch.ranges):
                batch.ranges = np.full(2 * len(batch.values), np.nan)
            batch.ranges.reshape(2, -1)[:, cells] = grouped.ranges.reshape(2, -1)
        return [replace(change, row=int(rows[change.row])) for change in changes]

    def _keep_pending(self, batch: Batch) -> NDArray[np.int64] | None:
        """Fetch what is spilled, and keep pending entities' rows. Returns `_run`'s `onward`."""
        slots, rooms = batch.slots, self._store.directory["room"]
        if rooms[slots].all():
            return None
        self._fetch(self._spilled.among(slots))
        kept = self._store.pending.keep(np.flatnonzero(rooms[slots] == 0), batch)
        onward = np.arange(len(slots))
        onward[kept] = len(slots)
        return np.minimum.accumulate(onward[::-1])[::-1]

    def _run(
        self, batch: Batch, limits: _ByRow, onward: Any = None, sensitivity: float = 1.0
    ) -> list[Change]:
        """Run the kernel. It hands back to us for memory, and for a ruling on an alarm.

        `onward` gives, for each row, the first from there on that has no verdict yet.
        """
        changes: list[Change] = []
        advance, store, row, is_ruled = compile_kernels(), self._store, 0, False
        while True:
            if batch.wants_ranges and (store.optional or self._control[0]["has_broken"]):
                batch.ranges, batch.wants_ranges = np.full(2 * len(batch.values), np.nan), False
            if sensitivity == 1:
                row = advance(self._control, store.directory, _ARRAYS(batch), row, is_ruled)
            else:
                with self._at_sensitivity(sensitivity):
                    row = advance(self._control, store.directory, _ARRAYS(batch), row, is_ruled)
            is_ruled = False
            if row == len(batch.slots):
                return changes
            slot, need = int(batch.slots[row]), self._control[0]["need"]
            if onward is not None and onward[row] > row:
                row = int(onward[row])
            elif slot in store.pending.entities:
                self._replay_pending(slot)
            elif need == NEEDS_ROOM:
                self._widen(slot, int(self._control[0]["length"]))
            elif need == NEEDS_CALENDAR:
                store.add_optional(slot)
                seasonal = self._entity(slot).seasonal
                seasonal.born, seasonal.time = batch.clock[row], batch.clock[row] - SLOT
            elif need == NEEDS_RULING:
                own = limits(row) if limits else None
                own = own and FeatureLimits(*own)._replace(applied=sensitivity)
                changes += self._rule(batch, row, own)
                is_ruled = True

    @contextmanager
    def _at_sensitivity(self, sensitivity: float) -> Iterator[None]:
        """Divide every threshold by it. The limit is in the memory that all entities share."""
        self._reserve_scratch(SIMD_WIDTH)
        shared = self._scratch.view(self._layout.dtype(SCRATCH, self._scratch_room))[0]
        decision = Entity({SCRATCH: shared}).decision
        limit, decision.limit = decision.limit, decision.limit / sensitivity
        try:
            yield
        finally:
            decision.limit = limit

    def _rule(self, batch: Batch, row: int, limits: FeatureLimits | None) -> list[Change]:
        """Apply the rules to the alarm that the kernel has proposed for this row."""
        entity, verdict = self._entity(int(batch.slots[row])), batch.verdicts[row]
        verdict["withheld"] = BY_RULE  # Unless the ruling names another cause, or is an alarm.
        if entity.parameters.paper:
            raw = batch.values[batch.starts[row] :]
            evidence = apply_rules_as_published(entity.model, raw, verdict, limits)
        else:
            evidence = apply_rules(entity.decision, verdict, limits)
        if evidence is None:
            return []
        verdict["status"], verdict["withheld"] = ALARM, 0
        return [change_of(evidence, entity.model.glr, verdict, row, len(batch.times) > 0)]

    def _replay_pending(self, slot: int) -> None:
        values, starts, times = rows_of(self._store.pending.pop(slot))
        slots, verdicts = np.full(len(starts) - 1, slot), np.empty(len(starts) - 1, VERDICT)
        batch = Batch(slots, values, starts, times, NO_TIMES, verdicts, NO_VECTORS, NO_RANGES)
        self._run(batch, None)


def _by_row(limits: LimitsOf, slots: NDArray[np.int64]) -> _ByRow:
    return (lambda row: limits(int(slots[row]))) if limits else None


def _seconds(clock: ArrayLike, rows: int) -> NDArray[np.int64]:
    local = np.asarray(clock)
    if local.shape != (rows,) or (local.dtype.kind != "M" and rows):
        raise ValueError(f"{rows} rows need as many datetime64, not {local.shape} of {local.dtype}")
    return np.ascontiguousarray(local, "datetime64[s]").view(np.int64)


def _row_starts(
    slots: NDArray[np.int64], values: NDArray[np.float64], starts: ArrayLike | None
) -> NDArray[np.int64]:
    """Check all that the kernel takes on trust."""
    if slots.ndim != 1 or slots.min(initial=0) < 0:
        raise ValueError("slots must be one non-negative integer per row")
    if starts is None:
        if values.ndim != 2 or len(values) != len(slots):
            raise ValueError(f"values must have shape ({len(slots)}, features), not {values.shape}")
        return np.asarray(np.arange(len(slots) + 1) * values.shape[1], np.int64)
    edges: NDArray[np.int64] = np.ascontiguousarray(starts, np.int64)
    if values.ndim != 1 or edges.shape != (len(slots) + 1,):
        raise ValueError("with starts, values must be flat, and starts one longer than slots")
    if edges[0] < 0 or edges[-1] > len(values) or (edges[1:] < edges[:-1]).any():
        raise ValueError("starts must rise, from 0 to at most the length of values")
    return edges
