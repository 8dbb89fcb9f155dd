"""Opens and closes the faults of one entity's tests, whether or not anybody is to hear of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.counts import causes, routine
from bytewax_mousse.partition.counts.evidence import threshold
from bytewax_mousse.partition.counts.faults import open_fault
from bytewax_mousse.partition.counts.incident import Fault, onset_of, text_of
from bytewax_mousse.partition.counts.layout import (
    CALM,
    FAULT,
    FIRST_BLOCK,
    RATE,
    VOLUME,
    VOLUME_KEY,
)
from bytewax_mousse.partition.counts.store import CountStore
from bytewax_mousse.partition.counts.windows import excess, is_new

# On an entity's first day, a stop cannot be told from a closing time. This keeps it minor.
_FIRST_DAY_WEIGHT = 0.01
_DOUBT = 4.0  # A test with so much evidence has moved along with a fault that settles.
BLOCK_FIELDS = ("observed", "expected", "trials", "history", "steps")
_WINDOW_FIELDS = (*BLOCK_FIELDS, "raw", "score", "rest_trials", "rest_excess")
USUAL_FIELDS = ("usual_observed", "usual_trials", "usual_squares", "usual_raw")


class _ByKey(dict[int, Any]):
    """Finds a test when it is first asked for. A key that has been replaced gives None."""

    def __init__(self, tests: NDArray[Any]) -> None:
        self._tests = tests

    def __missing__(self, key: int) -> Any:
        rows = np.flatnonzero(self._tests["key"] == key)
        return self.setdefault(key, self._tests[rows[0]] if len(rows) else None)


class EntityTests:
    """A view of one entity's block. It lasts until the compiled pass goes on."""

    def __init__(self, store: CountStore, slot: int, volume_name: str) -> None:
        block = store.block(slot)
        assert block is not None
        self.head, self.tests = block
        self.by_key = _ByKey(self.tests)
        self.threshold = threshold(store.parameters, self.head)
        self.had_faults = bool(self.head["faults"])
        self._history: NDArray[np.float32] = store.history(slot)
        self._parameters, self._volume_name = store.parameters, volume_name

    def name(self, test: Any) -> str:
        if test["kind"] == VOLUME:
            return self._volume_name
        if not test["parent"]:
            return text_of(test)
        return f"{text_of(causes.parent_of(self.tests, test))}{{{text_of(test)}}}"

    def alarms(self, sensitivity: Callable[[str], float]) -> list[tuple[Any, int]]:
        """The tests whose latest step takes them over the threshold, each with its side.

        A slice that has only moved with the rest is left to its parent.
        """
        tests, found = self.tests, {}
        is_judged = (tests["step"] == self.head["steps"]) & (tests["parent"] != VOLUME_KEY)
        is_over = tests["evidence"] * self._parameters["sensitivity"] >= self.threshold
        for row, side in np.argwhere(is_judged[:, None] & is_over).tolist():
            test = tests[row]
            strength = test["evidence"][side] * sensitivity(self.name(test))
            if strength < self.threshold or not is_new(test, side):
                continue
            if test["parent"] and not causes.stands_apart(test, side):
                test = causes.parent_of(tests, test)
                is_open = test["faulty"] and test["side"] == side
                if is_open or excess(test, test["best"][side], side) <= 0:
                    continue
            found[int(test["key"])] = test, side
        return [found[key] for key in sorted(found)]

    def open(self, test: Any, side: int, time: int, sensitivity: float) -> Fault:
        test["threshold"], test["breadth"] = self.threshold / sensitivity, 1
        if test["parent"]:
            window = test["best"][side]
            trials = test["trials"][window]
            test["breadth"] = math.sqrt(trials / (trials + test["rest_trials"][window]))
        elif test["kind"] == VOLUME and math.isnan(self.head["low"]):
            test["breadth"] = _FIRST_DAY_WEIGHT
        open_fault(test, side)
        fault = Fault(
            key=int(test["key"]),
            name=self.name(test),
            kind=int(test["kind"]),
            side=side,
            since=time,
            since_step=int(self.head["steps"]),
        )
        self.refresh(fault)
        self._count_faults()
        return fault

    def refresh(self, fault: Fault) -> None:
        fault.refresh(self.head, self.by_key[fault.key], int(self._parameters["width"]))

    def is_routine(self, fault: Fault) -> bool:
        return routine.is_routine(self.by_key[fault.key], int(self._parameters["width"]))

    def is_part_of_the_whole(self, fault: Fault) -> bool:
        """Whether it is of a slice that has turned out to move with its parent's fault."""
        test = self.by_key[fault.key]
        is_slice = test["parent"] and causes.parent_of(self.tests, test)["faulty"]
        return bool(is_slice and causes.is_refuted(test))

    def is_calm(self, fault: Fault) -> bool:
        return bool(self.by_key[fault.key]["trials"][CALM])

    def calm_since(self, fault: Fault) -> float:
        """The row from which its steps have looked normal again, or infinity."""
        return onset_of(self.by_key[fault.key], CALM)[0] if self.is_calm(fault) else math.inf

    def recover(self, fault: Fault) -> None:
        test = self.by_key[fault.key]
        fault.end = onset_of(test, CALM)
        routine.note_sighting(test)
        self._close(test)

    def settle(self, fault: Fault, time: int) -> None:
        """Make the present level normal.

        The history of a volume is scaled. Any other test starts afresh, and so do those that moved
        with it.
        """
        test, tests = self.by_key[fault.key], self.tests
        fault.end = int(self.head["seq"]), time
        if fault.kind == VOLUME and not test["observed"][FAULT]:
            self.head["dormant"] = self.head["row_time"] < test["onset_time"][FAULT]
        elif fault.kind == VOLUME and test["expected"][FAULT]:
            self._scale_history(test)
        elif fault.kind != VOLUME:
            moved = (tests["evidence"].max(axis=1) >= _DOUBT) | (tests["key"] == fault.key)
            moved |= (tests["parent"] == fault.key) & (fault.kind == RATE)
            moved &= (tests["kind"] != VOLUME) & (~tests["faulty"] | (tests["key"] == fault.key))
            for name in USUAL_FIELDS:
                tests[name][moved] = 0
            for name in BLOCK_FIELDS:
                tests[name][moved, FIRST_BLOCK:] = 0
        self._close(test)

    def _scale_history(self, test: Any) -> None:
        """Scale the intervals before the fault. Those since have the new level already."""
        head, parameters = self.head, self._parameters
        factor = test["observed"][FAULT] / test["expected"][FAULT]
        seconds = (float(head["time"]) - float(test["onset_time"][FAULT])) / 1e9
        since = seconds / 86_400 * parameters["intervals_per_day"]
        ages = (head["interval"] - np.arange(len(self._history))) % len(self._history)
        self._history[ages > since] *= factor
        head["low"] *= factor
        head["high"] *= factor

    def discard(self, chosen: NDArray[np.bool_]) -> None:
        """Forget what these tests' windows hold."""
        for name in _WINDOW_FIELDS:
            self.tests[name][chosen, :FIRST_BLOCK] = 0
        self.tests["evidence"][chosen] = 0

    def _close(self, test: Any) -> None:
        """End a fault. The windows of other tests hold it too, and must not raise it again."""
        test["faulty"] = test["recovered"] = False
        is_of_volume = (self.tests["parent"] == VOLUME_KEY) | (self.tests["kind"] == VOLUME)
        self.discard((is_of_volume == (test["kind"] == VOLUME)) & ~self.tests["faulty"])
        self._count_faults()

    def _count_faults(self) -> None:
        faulty = self.tests["faulty"]
        self.head["faults"], self.head["frozen"] = faulty.sum(), faulty[1:].any()
