"""When each entity of a partition was last heard, and how often it usually is.

The service, the report and the dashboard each keep a `Cadence`, and so agree on who has stopped.
It changes no output. Times are in seconds, and the names of the fields are part of saved state.

The partition's clock is the highest that the median time of five rows in a row has been. An entity
is heard at that clock and not at its own, so it does not matter if its own is wrong.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import blank_row, from_saved, grown
from bytewax_mousse.partition.compiled import compiled, inner

SILENT_INTERVALS = 5  # An entity that reports regularly is silent once it has missed so many.
IDLE_INTERVALS = 10  # Any other is idle after so many.
LEAST_WAIT = 10.0  # A shorter pause is the network's, or the collector's.

_KNOWN_STEPS = 5  # Fewer steps between rows do not show whether they are regular.
_MEMORY = 20  # Steps behind the usual interval.
_ON_TIME = 0.5, 2.5  # A step is on time between these multiples of the interval.
_MOST_IRREGULAR = 0.25  # The share of steps that are not. For random arrivals it is about half.
_LAG_FADE = 0.998  # For each row, so that an hour's batch of rows does not undo the wait for it.
_MARGIN = 1.5  # A wait is unusual at this many times the longest that is routine.
_BREAK = 3 * 3600.0  # A wait of this length is a break, such as a shop's night...
_ROUTINE_BREAKS = 2  # ...and after so many, one more is no surprise.
_LONG_JUMP, _ROWS_TO_CONFIRM_JUMP = 30 * 86_400.0, 100

_TIME, _SPAN, _COUNT = ("<f8", -np.inf), ("<f4", 0), ("u1", 0)
_CLOCK = blank_row(now=_TIME, recent=("(4,)<f8", np.inf), ticks=("<u4", 0), ahead=("<u4", 0))
_ENTRY = blank_row(
    time=_TIME,  # Its own, in its latest row.
    heard=_TIME,
    ticks=("<u4", 0),  # How often the clock had moved by then.
    interval=_SPAN,
    irregular=_SPAN,
    lag=_SPAN,  # The longest that it usually keeps the clock waiting, as when it sends in batches.
    longest_break=_SPAN,
    steps=_COUNT,
    late_steps=_COUNT,  # In a row.
    breaks=_COUNT,
)


class Absences(NamedTuple):
    """For each slot: how long it has not been heard, and whether that makes it idle or silent."""

    seconds: NDArray[np.float64]
    is_idle: NDArray[np.bool_]
    is_silent: NDArray[np.bool_]


class Cadence:
    def __init__(self) -> None:
        self._clock = _CLOCK.copy()
        self.entries = _ENTRY.copy()

    @property
    def now(self) -> float:
        return float(self._clock["now"][0])

    def add(
        self, slots: NDArray[np.int64], seconds: NDArray[np.float64], usable: NDArray[np.bool_]
    ) -> None:
        """Take rows in their order. A row with too few values to be judged is not `usable`."""
        self.reserve(int(slots.max(initial=0)) + 1)
        columns: Any = (
            np.require(each, requirements=["C", "W"]) for each in (slots, seconds, usable)
        )
        _add(self._clock, self.entries, *columns)

    def reserve(self, slots: int) -> None:
        self.entries = grown(self.entries, slots, _ENTRY)

    def forget(self, slots: NDArray[np.int64]) -> None:
        self.entries[slots[slots < len(self.entries)]] = _ENTRY[0]

    def absences(
        self, now: float = -np.inf, waited: NDArray[np.float64] | float = 0, least: float = 0
    ) -> Absences:
        """Who is overdue.

        A partition's clock stops with its last entity. So a caller may know of a later `now`, or
        that it has `waited` in vain for so long. No absence under `least` is a silence.
        """
        entries = self.entries.copy()  # The service asks from another thread.
        known = np.isfinite(entries["heard"])
        seconds = np.zeros(len(entries))
        np.subtract(max(now, self.now), entries["heard"], out=seconds, where=known)
        seconds = np.where(known, np.fmax(seconds, waited), 0)
        is_regular = (entries["steps"] >= _KNOWN_STEPS) & (entries["irregular"] < _MOST_IRREGULAR)
        usual = np.where(is_regular, SILENT_INTERVALS, IDLE_INTERVALS) * entries["interval"]
        limit = np.maximum(np.maximum(usual, _MARGIN * entries["lag"]), LEAST_WAIT)
        is_overdue = (seconds > limit) & (entries["steps"] > 0)
        routine = _MARGIN * entries["longest_break"] * (entries["breaks"] >= _ROUTINE_BREAKS)
        is_silent = is_overdue & is_regular & (seconds > np.maximum(routine, least))
        return Absences(seconds, is_overdue & ~is_silent, is_silent)

    def save(self) -> dict[str, NDArray[Any]]:
        used = np.flatnonzero(np.isfinite(self.entries["time"])).max(initial=0) + 1
        return {"cadence_clock": self._clock, "cadence": self.entries[:used]}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        if "cadence" in arrays:  # Releases up to 0.3.0 had none.
            self._clock = from_saved(arrays["cadence_clock"], _CLOCK)
            self.entries = from_saved(arrays["cadence"], _ENTRY)


@compiled
def _add(
    clocks: NDArray[Any],
    entries: NDArray[Any],
    slots: NDArray[np.int64],
    seconds: NDArray[np.float64],
    usable: NDArray[np.bool_],
) -> None:
    clock = clocks[0]
    for row in range(len(slots)):
        if np.isfinite(seconds[row]):
            _advance(clock, seconds[row])
            if usable[row]:
                _hear(entries[slots[row]], clock, seconds[row])


@inner
def _advance(clock: Any, time: float) -> None:
    recent = clock["recent"]
    a, b, c, d = recent[0], recent[1], recent[2], recent[3]
    is_first = a == np.inf
    recent[0], recent[1], recent[2], recent[3] = b, c, d, time
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    median = max(min(low, high), min(max(low, high), time))
    reached = min(a, b, c, d, time) if is_first else median
    clock["ahead"] = clock["ahead"] + 1 if reached > clock["now"] + _LONG_JUMP else 0
    if is_first or (reached > clock["now"] and not 0 < clock["ahead"] < _ROWS_TO_CONFIRM_JUMP):
        clock["now"] = reached
        clock["ticks"] += 1


@inner
def _hear(entry: Any, clock: Any, time: float) -> None:
    """While the clock stands still, as in a file that is sorted by entity, own times count."""
    if entry["time"] == -np.inf:
        heard = min(time, clock["now"])
    else:
        step = time - entry["time"]
        heard = clock["now"]
        if entry["ticks"] == clock["ticks"]:
            heard = min(heard, entry["heard"] + max(step, 0.0))
        if step > 0:
            _learn(entry, step, heard - entry["heard"])
    entry["time"], entry["heard"], entry["ticks"] = time, heard, clock["ticks"]


@inner
def _learn(entry: Any, step: float, wait: float) -> None:
    """One long step is an outage, and teaches little. Two in a row are a new interval."""
    usual = entry["interval"] if entry["steps"] else step
    is_late = step > _ON_TIME[1] * usual
    entry["steps"] = min(entry["steps"] + 1, _MEMORY)
    entry["late_steps"] = min(entry["late_steps"] + 1, _MEMORY) if is_late else 0
    is_off = is_late or step < _ON_TIME[0] * usual
    entry["irregular"] += (is_off - entry["irregular"]) / entry["steps"]
    entry["interval"] = usual + (min(step, _ON_TIME[1] * usual) - usual) / entry["steps"]
    if entry["late_steps"] >= 2 and step < _BREAK:
        entry["interval"] = step
    entry["lag"] = max(_LAG_FADE * entry["lag"], min(wait, 2 * max(entry["lag"], usual)))
    if is_late and step >= _BREAK:
        entry["breaks"] = min(entry["breaks"] + 1, _MEMORY)
        entry["longest_break"] = max(entry["longest_break"], min(step, _LONG_JUMP))
