"""A few numbers for each entity, and the strongest changes, kept while the rows go by."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json, in_milliseconds
from bytewax_mousse.pages.points import Points, closeness, points_of

MOST_CHANGES = 5_000

_TALLY = np.dtype(
    [
        ("rows", "i8"),
        ("seq", "i8"),
        ("time", "f8"),
        ("warm", "?"),
        ("changes", "i8"),
        ("closest", "f4"),
    ]
)


@dataclass(slots=True)
class RankedEntity:
    number: int
    name: str
    rows: int
    seq: int  # This and `time` are those of its last row.
    time: int | None
    is_warm: bool
    alarms: list[int]  # The rows of all its changes, of which `changes` are the strongest.
    changes: list[Json] = field(default_factory=list)


def strength(change: Json) -> float:
    return float(change["score"] / change["threshold"]) if change["threshold"] else 1.0


class Ranking:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self._tally = np.zeros(1024, _TALLY)
        self._alarms: defaultdict[int, list[int]] = defaultdict(list)
        self._strongest: list[tuple[float, str, int, Json]] = []

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def rows(self) -> int:
        return int(self._tally["rows"].sum())

    @property
    def changes(self) -> int:
        return int(self._tally["changes"].sum())

    @property
    def warming(self) -> int:
        return len(self) - int(self._tally["warm"].sum())

    def add(
        self, residuals: pa.RecordBatch, changes: pa.RecordBatch, incidents: list[Json]
    ) -> tuple[Points, list[int]]:
        """Count a batch. Returns its residuals as points, and the row of each incident's record.

        Unlike `seq`, a point's `row` keeps counting when a model starts anew.
        """
        entities = self._numbered(residuals["entity"])
        points = points_of(residuals, entities)
        offsets, seqs = residuals["offset"].to_numpy(), points["row"].copy()

        def row_of(record: Json) -> int:
            entity = self._numbered(pa.array([record["entity"]]))[0]
            mine, cause = np.flatnonzero(entities == entity), record["offset"]
            same_message = (offsets[mine] == cause) & (seqs[mine] <= record["seq"])
            before = np.count_nonzero((offsets[mine] < cause) | same_message)
            return max(int(self._tally["rows"][entity] + before - 1), 0)

        for change in in_milliseconds(changes):
            self._keep(change, row_of(change))
        rows = list(map(row_of, incidents))
        points["row"] = self._tally["rows"][entities] + _earlier_occurrences(entities)
        np.add.at(self._tally["rows"], entities, 1)
        np.fmax.at(self._tally["closest"], entities, closeness(points))
        self._tally["warm"][entities[points["threshold"] > 0]] = True
        self._tally["seq"][entities], self._tally["time"][entities] = seqs, points["time"]
        return points, rows

    def leaders(self, most: int, first: Sequence[int] = ()) -> list[RankedEntity]:
        """The entities with the most changes, and then those that came closest to an alarm.

        Among those with as many changes, the entities with these numbers come `first`.
        """
        names = list(self.numbers)
        tally = self._tally[: len(names)]
        is_later = ~np.isin(np.arange(len(names)), first)
        order = np.lexsort((-tally["rows"], -tally["closest"], is_later, -tally["changes"]))[:most]
        leaders = {
            names[number]: RankedEntity(
                number,
                names[number],
                rows,
                seq,
                None if math.isnan(time) else int(time),
                is_warm,
                self._alarms.get(number, []),
            )
            for number, (rows, seq, time, is_warm, *_) in zip(
                order.tolist(), tally[order].tolist(), strict=True
            )
        }
        for *_, change in sorted(self._strongest, key=lambda kept: kept[2]):
            if change["entity"] in leaders:
                leaders[change["entity"]].changes.append(dict(change))
        return list(leaders.values())

    def _numbered(self, names: pa.Array) -> NDArray[np.int64]:
        encoded = names.dictionary_encode()
        numbers = [
            self.numbers.setdefault(name, len(self.numbers))
            for name in encoded.dictionary.to_pylist()
        ]
        if len(self.numbers) > len(self._tally):
            self._tally = np.concatenate([self._tally, np.zeros(len(self.numbers), _TALLY)])
        numbered: NDArray[np.int64] = np.array(numbers, np.int64)[encoded.indices.to_numpy()]
        return numbered

    def _keep(self, change: Json, row: int) -> None:
        entity = self.numbers[change["entity"]]
        self._tally["changes"][entity] += 1
        self._alarms[entity].append(row)
        change |= {"row": row, "onset_row": row - (change["seq"] - change["onset_seq"])}
        kept = strength(change), change["entity"], len(self._alarms[entity]), change
        heapq.heappush(self._strongest, kept)
        if len(self._strongest) > MOST_CHANGES:
            heapq.heappop(self._strongest)


def _earlier_occurrences(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each element, how many equal ones precede it."""
    order = np.argsort(values, kind="stable")
    counts = np.empty(len(values), np.int64)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts
