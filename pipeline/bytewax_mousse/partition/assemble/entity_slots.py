"""Gives each entity of a partition a slot, and finds the entities that are inactive.

A slot is the entity's index in the arrays of every stage.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import from_saved, grown
from bytewax_mousse.partition.assemble.watermark import (
    ENTRY,
    IDLE,
    LONG_JUMP,
    NO_SLOT,
    TICK,
    TICKS_PER_TIMEOUT,
    TIMEOUTS,
    WATERMARK,
    TickLog,
    record_arrivals,
)
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME

_MOST_PAUSED_REPORTED = 10  # If more entities than this pause together, the collector is at fault.
# One entity in so many is evicted at once, so that a flood of keys does not cause a search per
# record.
_EVICTED_AT_ONCE = 64
_NEWCOMER_RECORDS = 10  # With fewer records, an entity has little to lose.
_NEVER_DUE = 2**63 - 1
_NEWCOMER_SHARE = 4  # Once one in so many is a newcomer, newcomers are evicted first.
_LOGGED_TICKS, _LOGGED_IDLE = 256, 1024
_TICK_FOR_RATES = 900 * 10**9  # Their incidents must settle even if the entity sends no more.


class RecordRun(NamedTuple):
    """Records from `begin` on, whose entities are in `slots`."""

    begin: int
    slots: NDArray[np.int64]


class Inactivity(NamedTuple):
    """Entities that are "idle", "silent", "expired" or "evicted" as of record `row`.

    They may also have "paused" together with the whole log, which shows only when the log goes on.
    """

    what: str
    slots: NDArray[np.int64]
    row: int


class EntitySlots:
    """The entities of a partition.

    The output never depends on which slot an entity gets, because every choice goes by the order of
    the log.
    """

    def __init__(self, settings: InputSettings, idle_after: int | None) -> None:
        self._cap = settings.max_entities
        timeouts = {
            "idle": idle_after,
            "silent": settings.span("silence"),
            "expired": settings.span("expire_after"),
        }
        self._timeouts = {what: span for what, span in timeouts.items() if span}
        self._tick = (
            max(min(self._timeouts.values()) // TICKS_PER_TIMEOUT, 1) if self._timeouts else 0
        )
        self._tick = self._tick or _TICK_FOR_RATES * bool(settings.rates)
        self.ticks: list[tuple[int, int]] | None = None  # Where `admit` notes them, if anywhere.
        # A change of zone splits a run of records, and so the idle must not lie within one.
        ticks = np.empty(0 if settings.zone_field or not self._tick else _LOGGED_TICKS, TICK)
        self._log = TickLog(np.zeros(1, TIMEOUTS), ticks, np.empty(_LOGGED_IDLE, IDLE))
        for what, span in self._timeouts.items():
            self._log.head[what] = span
        self._idle: list[NDArray[Any]] = []
        self._watermarks = WATERMARK.copy()
        self._watermarks["tick"] = self._tick
        self.pauses = 0  # Pauses of the whole log with too many entities to report.
        self._resumed = int(NO_TIME)  # When the log went on after everyone had been silent.
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self.names: list[str | None] = []
        self.entries = ENTRY.copy()

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def watermark(self) -> Any:
        return self._watermarks[0]

    def slot(self, name: str | None) -> int | None:
        return None if name is None else self._slots.get(name)

    def slots(self) -> NDArray[np.int64]:
        """The slots of all entities, the least recently seen first."""
        return self._in_log_order(self.entries["records"] > 0)

    def admit(
        self, entities: pa.Array, offsets: NDArray[np.int64], times: NDArray[np.int64]
    ) -> Iterator[RecordRun | Inactivity]:
        """Take records in order. The caller must `remove` what has expired or is evicted."""
        coded = entities.dictionary_encode()
        names, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)
        slot_of = np.fromiter(map(self._slots.get, names, repeat(NO_SLOT)), np.int64, len(names))
        begin = row = 0
        while row < len(codes):
            row, ticked = record_arrivals(
                self._watermarks, self.entries, slot_of, codes, offsets, times, row, self._log
            )
            self._empty_log(offsets)
            arriving = not ticked and row < len(codes)
            inactive = self._overdue(row - 1) if ticked else []
            if ticked and self.ticks is not None:
                self.ticks.append((int(offsets[row - 1]), int(self.watermark["now"])))
            if arriving and len(self) >= self._cap:
                inactive = [Inactivity("evicted", self._eviction_candidates(), row)]
            if row > begin and (inactive or row == len(codes)):
                yield RecordRun(begin, slot_of[codes[begin:row]])
                begin = row
            yield from inactive
            if inactive and inactive[-1].what in ("expired", "evicted"):
                slot_of[self.entries["records"][slot_of] == 0] = NO_SLOT
            if arriving:
                slot_of[codes[row]] = self._enter(names[codes[row]])

    def _empty_log(self, offsets: NDArray[np.int64]) -> None:
        head = self._log.head[0]
        if not head["ticks"]:
            return
        if self.ticks is not None:
            ticks = self._log.ticks[: head["ticks"]]
            self.ticks += zip(offsets[ticks["row"]].tolist(), ticks["now"].tolist(), strict=True)
        if len(idle := self._log.idle[: head["idlers"]]):
            self._idle.append(idle[np.lexsort((idle["last_record"], idle["row"]))])
        head["ticks"] = head["idlers"] = 0

    def take_idle(self) -> NDArray[Any]:
        """The entities that fell idle within the latest `RecordRun`, each after a `row` of it."""
        idle, self._idle = self._idle, []
        return np.concatenate(idle) if idle else self._log.idle[:0]

    def remove(self, slots: NDArray[np.int64]) -> None:
        self.entries["records"][slots] = 0
        for slot in slots.tolist():
            del self._slots[self.names[slot]]
            self.names[slot] = None
            self._free.append(slot)

    def enter(self, name: str) -> int:
        """Give a slot to an entity that has a past, but no record in this partition yet."""
        slot = self._enter(name)
        self.entries["records"][slot] = _NEWCOMER_RECORDS
        self.entries["heard"][slot] = _NEVER_DUE
        return slot

    def _enter(self, name: str) -> int:
        if not self._free:
            self._free.append(len(self.names))
            self.names.append(None)
            self.entries = grown(self.entries, len(self.names), ENTRY)
        slot = self._slots[name] = self._free.pop()
        self.names[slot] = name
        self.entries[slot] = ENTRY[0]
        return slot

    def _overdue(self, row: int) -> list[Inactivity]:
        now, previous, inactive = int(self.watermark["now"]), int(self.watermark["previous"]), []
        if now < previous:  # Wrong times had moved the watermark ahead.
            self.entries["heard"] = np.minimum(self.entries["heard"], now)
        for what, timeout in self._timeouts.items():
            if what == "silent" and abs(now - previous) > timeout:
                self._resumed = now
                if 0 < now - previous < LONG_JUMP:  # A longer one is likelier a wrong date.
                    inactive += self._paused(row)
            if what == "silent" and now - self._resumed < timeout:
                continue
            due = (self.entries["heard"] <= now - timeout) & (self.entries["records"] > 0)
            if what != "expired":
                due &= ~self.entries[what]
                self.entries[what] |= due
            if due.any():
                inactive.append(Inactivity(what, self._in_log_order(due), row))
        return inactive

    def _paused(self, row: int) -> list[Inactivity]:
        entries, watermark = self.entries, self.watermark
        paused = (entries["records"] > 0) & (entries["first_time"] <= watermark["previous"])
        paused &= ~entries["silent"]
        if np.count_nonzero(paused) > _MOST_PAUSED_REPORTED:
            self.pauses += 1
            return []
        entries["silent"] |= paused & (entries["heard"] < watermark["now"])
        return [Inactivity("paused", self._in_log_order(paused), row)] if paused.any() else []

    def _eviction_candidates(self) -> NDArray[np.int64]:
        """The least recently seen entities.

        If many are newcomers, only newcomers are chosen, so that a flood of one-off keys does not
        push out old models.
        """
        count = len(self) - self._cap + max(self._cap // _EVICTED_AT_ONCE, 1)
        slots = self.slots()
        newcomers = slots[self.entries["records"][slots] < _NEWCOMER_RECORDS]
        flooded = len(newcomers) >= max(count, len(slots) // _NEWCOMER_SHARE)
        return (newcomers if flooded else slots)[:count]

    def _in_log_order(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        slots = np.flatnonzero(chosen)
        return slots[np.argsort(self.entries["last_record"][slots])]

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta = {"entities": self.names, "free": self._free, "resumed": self._resumed}
        return meta, {"clock": self._watermarks, "entries": self.entries}

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self.names, self._free, self._resumed = meta["entities"], meta["free"], meta["resumed"]
        self._slots = {name: slot for slot, name in enumerate(self.names) if name is not None}
        self._watermarks = from_saved(arrays["clock"], WATERMARK)
        self.entries = from_saved(arrays["entries"], ENTRY)
        self._watermarks["tick"] = self._tick
