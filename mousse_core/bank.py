"""Many detectors with one configuration, fed by batches that mix their rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mousse_core.alarm import Alarm
from mousse_core.compile import compile_kernels
from mousse_core.explain import explain
from mousse_core.holdings import Holdings
from mousse_core.kernels.calendar.layout import SLOT
from mousse_core.kernels.model import padded
from mousse_core.kernels.step import VERDICT
from mousse_core.limits import Limits
from mousse_core.results import OK, Change, Result
from mousse_core.young import rows_of

NO_TIMES = np.zeros(0, np.int64)
NO_VECTORS = np.zeros(0, np.float32)
NO_BANDS = np.zeros(0, np.float64)

_CACHE_BYTES = 2**21  # A smaller bank stays in the CPU's cache.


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
    bands: NDArray[np.float64]
    banded: bool = False  # Whether `bands` is to be made once an entity has a calendar.


class Bank(Holdings):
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
        limits: Callable[[int], Limits | None] | None = None,
        clock: ArrayLike | None = None,
        bands: bool = False,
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
                lesser changes is dropped.
            clock: Shape (rows,), the local time as `datetime64`, for the calendar. It neither
                judges nor learns a row whose time is NaT.
            bands: Whether to fill `Result.band`.
        """
        values = np.ascontiguousarray(values, np.float64)
        slots = np.ascontiguousarray(slots, np.int64)
        starts = _row_starts(slots, values, starts)
        times = NO_TIMES if times is None else np.ascontiguousarray(times, np.int64)
        if times is not NO_TIMES and times.shape != slots.shape:
            raise ValueError(f"{len(slots)} slots need as many times, not shape {times.shape}")
        seconds = NO_TIMES if clock is None else _seconds(clock, len(slots))
        self._store.reserve(int(slots.max(initial=0)) + 1)
        verdicts = np.empty(len(slots), VERDICT)
        vectors = np.full(values.size, np.nan, np.float32) if residual_vectors else NO_VECTORS
        flat, banded = values.reshape(-1), bands and clock is not None
        batch = Batch(slots, flat, starts, times, seconds, verdicts, vectors, NO_BANDS, banded)
        if self._store.nbytes > _CACHE_BYTES and len(slots) >= 2 * len(np.unique(slots)) > 0:
            changes = self._run_by_entity(batch, limits)
        else:
            changes = self._run(batch, limits, self._keep_young(batch))
        columns: dict[str, Any] = {name: verdicts[name].copy() for name in VERDICT.names or ()}
        vector = vectors.reshape(values.shape) if residual_vectors else None
        band = tuple(batch.bands.reshape(2, *values.shape)) if len(batch.bands) else None
        return Result(**columns, changes=changes, residual_vector=vector, band=band)

    def _run_by_entity(
        self, batch: Batch, limits: Callable[[int], Limits | None] | None
    ) -> list[Change]:
        """Take each entity's rows together, so that its model comes from main memory once."""
        rows = np.argsort(batch.slots, kind="stable")
        widths = np.diff(batch.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(widths)])
        cells = np.repeat(batch.starts[rows] - starts[:-1], widths) + np.arange(starts[-1])
        times, clock = (each[rows] if len(each) else each for each in (batch.times, batch.clock))
        verdicts, vectors = np.empty_like(batch.verdicts), batch.vectors[: len(cells)].copy()
        given = batch.slots[rows], batch.values[cells], starts, times, clock
        grouped = Batch(*given, verdicts, vectors, NO_BANDS, batch.banded)
        changes = self._run(grouped, limits, self._keep_young(grouped))
        batch.verdicts[rows] = verdicts
        if len(vectors):
            batch.vectors[cells] = vectors
        if len(grouped.bands):
            batch.bands = np.full(2 * len(batch.values), np.nan)
            batch.bands.reshape(2, -1)[:, cells] = grouped.bands.reshape(2, -1)
        moved = (replace(change, row=int(rows[change.row])) for change in changes)
        return sorted(moved, key=lambda change: change.row)

    def _keep_young(self, batch: Batch) -> NDArray[np.int64] | None:
        """Fetch what is on the shelf, and keep young entities' rows. Returns `_run`'s `onward`."""
        slots, rooms = batch.slots, self._store.directory["room"]
        if rooms[slots].all():
            return None
        self._recall(self._away.among(slots))
        given = slots, batch.values, batch.starts, batch.times, batch.verdicts
        kept = self._store.young.keep(np.flatnonzero(rooms[slots] == 0), *given)
        onward = np.arange(len(slots))
        onward[kept] = len(slots)
        return np.minimum.accumulate(onward[::-1])[::-1]

    def _run(
        self,
        batch: Batch,
        limits: Callable[[int], Limits | None] | None,
        onward: NDArray[np.int64] | None = None,
    ) -> list[Change]:
        """Run the kernel. It hands back to us for memory, and on an alarm.

        `onward` gives, for each row, the first from there on that has no verdict yet.
        """
        changes: list[Change] = []
        advance, store, row = compile_kernels(), self._store, 0
        while True:
            if batch.banded and store.calendars:
                batch.bands, batch.banded = np.full(2 * len(batch.values), np.nan), False
            row = advance(
                self._shared,
                store.directory,
                batch.slots,
                batch.values,
                batch.starts,
                batch.times,
                batch.clock,
                batch.verdicts,
                batch.vectors,
                batch.bands,
                row,
            )
            if row == len(batch.slots):
                return changes
            slot, width = int(batch.slots[row]), int(self._shared[0]["room_needed"])
            if onward is not None and onward[row] > row:
                row = int(onward[row])
            elif slot in store.young.entities:
                self._grow_up(slot)
            elif width:
                self._reserve_scratch(padded(width))
                store.widen(slot, width)
            elif self._shared[0]["calendar_needed"]:
                store.add_calendar(slot)
                head = store.calendar(slot)["head"]
                head["born"], head["time"] = batch.clock[row], batch.clock[row] - SLOT
            else:
                changes += self._explain(batch, row, limits(slot) if limits else None)
                row += 1

    def _explain(self, batch: Batch, row: int, limits: Limits | None) -> list[Change]:
        slot, verdict = int(batch.slots[row]), batch.verdicts[row]
        raw = batch.values[batch.starts[row] : batch.starts[row + 1]]
        calendar = self._store.calendar(slot) if self._shared[0]["consulted"] else None
        alarm = Alarm(self._store.entity(slot), self._scratch, self._rules, raw, verdict, calendar)
        change = explain(alarm, row, len(batch.times) > 0, limits)
        if change is None:
            verdict["status"] = OK
        return [change] if change else []

    def _grow_up(self, slot: int) -> None:
        values, starts, times = rows_of(self._store.young.pop(slot))
        slots, verdicts = (
            np.full(len(starts) - 1, slot, np.int64),
            np.empty(len(starts) - 1, VERDICT),
        )
        self._run(
            Batch(slots, values, starts, times, NO_TIMES, verdicts, NO_VECTORS, NO_BANDS), None
        )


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
