"""Finds fields that only ever rise: counters, clocks and ids. A detector would chase them."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells

Kind = Literal["counter", "clock", "id"]

_ENTITIES = 4  # Only the entities in the first few slots are looked at.
_ROWS = 50  # Rows looked at per entity. A gauge seldom climbs so long without one dip.
_COLUMNS = 5000  # Columns beyond these are not looked at. They are pixels or the like.
_LEAST_RISES = 8
_EPOCH_SECONDS = (1.0e9, 2.5e9)  # The years 2001 to 2049.
_NAMES_SHOWN = 8


def classify(values: NDArray[np.float64]) -> Kind | None:
    """What a field's successive values look like, if they keep rising and never fall."""
    values = values[np.isfinite(values)]
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    if (steps < 0).any() or np.count_nonzero(steps) < max(_LEAST_RISES, len(steps) // 4):
        return None
    low, high = _EPOCH_SECONDS
    for unit in (1, 1e3, 1e6, 1e9):
        # A counter may be as large as a clock, but then it climbs far faster.
        if low <= values[0] / unit <= high and steps.max() / unit <= 86_400:
            return "clock"
    return "id" if (steps == 1).all() else "counter"


def advice(kinds: dict[str, Kind]) -> list[str]:
    """A warning for the counters among these fields, and one for the rest."""
    counters = [name for name, kind in kinds.items() if kind == "counter"]
    others = [name for name, kind in kinds.items() if kind != "counter"]
    kinds_of_advice = (
        (counters, "a counter: for rates, list it in input.counters (--counter)"),
        (others, "a clock or an id: list it in input.ignore (--ignore), or in input.counters"),
    )
    return [
        f"{quoted_names(names)} only ever rises, like {fix}"
        for names, fix in kinds_of_advice
        if names
    ]


def quoted_names(names: list[str]) -> str:
    shown = ", ".join(json.dumps(name, ensure_ascii=False) for name in names[:_NAMES_SHOWN])
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return shown if len(names) == 1 else f"each of {shown}{more}"


def _table(
    numbers: NDArray[np.float64] | Cells, rows: NDArray[np.int64], width: int
) -> NDArray[np.float64]:
    if not isinstance(numbers, Cells):
        return numbers[rows]
    return numbers.only_rows(np.isin(np.arange(len(numbers)), rows)).table(width)


class MonotonicFinder:
    """Looks at the first observations of the first few entities, and then costs nothing."""

    def __init__(self) -> None:
        self._rows = dict.fromkeys(range(_ENTITIES), 0)
        self._values: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._found: dict[str, Kind] = {}
        self._reported: set[str] = set()

    def see(
        self, slots: NDArray[np.int64], names: list[str], numbers: NDArray[np.float64] | Cells
    ) -> None:
        for slot, seen in list(self._rows.items()):
            rows = np.flatnonzero(slots == slot)[: _ROWS - seen]
            if len(rows):
                own = _table(numbers, rows, len(names))
                for column in np.flatnonzero(np.isfinite(own).any(axis=0))[:_COLUMNS].tolist():
                    self._values[slot][names[column]] += own[:, column].tolist()
                self._rows[slot] += len(rows)
                if self._rows[slot] == _ROWS:
                    self._classify([slot])

    def forget(self, slots: NDArray[np.int64]) -> None:
        for slot in self._rows.keys() & slots.tolist():
            self._rows[slot] = 0
            self._values.pop(slot, None)

    def finish(self) -> None:
        self._classify(list(self._rows))

    def notices(self, is_handled: Callable[[str], bool]) -> list[str]:
        fresh = {name: kind for name, kind in self._found.items() if name not in self._reported}
        self._reported.update(fresh)
        return advice({name: kind for name, kind in fresh.items() if not is_handled(name)})

    def _classify(self, slots: Iterable[int]) -> None:
        for slot in slots:
            del self._rows[slot]
            for name, values in self._values.pop(slot, {}).items():
                if kind := classify(np.array(values)):
                    self._found.setdefault(name.partition("{")[0], kind)
