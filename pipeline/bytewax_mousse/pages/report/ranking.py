"""A few numbers for each entity, and the strongest changes, kept while the rows go by."""

import heapq
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json, in_milliseconds
from bytewax_mousse.pages.points import Points, closeness, points_of

MOST_CHANGES = 5_000

_TALLY = np.dtype([("rows", np.int64), ("changes", np.int64), ("closest", "f4"), ("warm", bool)])


@dataclass(slots=True)
class RankedEntity:
    number: int
    name: str
    rows: int
    change_count: int
    warm: bool
    changes: list[Json] = field(default_factory=list)

    def json(self) -> Json:
        return {
            "name": self.name,
            "state": "quiet" if self.warm else "warming",
            "rows": self.rows,
            "change_count": self.change_count,
            "changes": self.changes,
        }


def strength(change: Json) -> float:
    return float(change["score"] / change["threshold"]) if change["threshold"] else 1.0


class Ranking:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._tally = np.zeros(1024, _TALLY)
        self._strongest: list[tuple[float, str, int, Json]] = []

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def rows(self) -> int:
        return int(self._tally["rows"].sum())

    @property
    def changes(self) -> int:
        return int(self._tally["changes"].sum())

    @property
    def changed_entities(self) -> int:
        return int(np.count_nonzero(self._tally["changes"]))

    def add(self, residuals: pa.RecordBatch, changes: pa.RecordBatch) -> Points:
        """Count a batch, and return its residuals as points.

        Unlike `seq`, a point's `row` keeps counting when a model starts anew.
        """
        entities = self._numbered(residuals["entity"])
        points = points_of(residuals, entities)
        offsets = residuals["offset"].to_numpy()
        changed = self._numbered(changes["entity"])
        for entity, change in zip(changed, in_milliseconds(changes), strict=True):
            mine = np.flatnonzero(entities == entity)
            same_message = (offsets[mine] == change["offset"]) & (
                points["row"][mine] <= change["seq"]
            )
            before = np.count_nonzero((offsets[mine] < change["offset"]) | same_message)
            self._keep(change, entity, row=int(self._tally["rows"][entity] + before - 1))

        points["row"] = self._tally["rows"][entities] + _earlier_occurrences(entities)
        np.add.at(self._tally["rows"], entities, 1)
        np.fmax.at(self._tally["closest"], entities, closeness(points))
        self._tally["warm"][entities[points["threshold"] > 0]] = True
        return points

    def leaders(self, most: int) -> list[RankedEntity]:
        """The entities with the most changes, and then those that came closest to an alarm."""
        names = list(self._numbers)
        tally = self._tally[: len(names)]
        order = np.lexsort((-tally["rows"], -tally["closest"], -tally["changes"]))[:most]
        leaders = {
            names[number]: RankedEntity(number, names[number], rows, changes, warm)
            for number, (rows, changes, _, warm) in zip(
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
            self._numbers.setdefault(name, len(self._numbers))
            for name in encoded.dictionary.to_pylist()
        ]
        if len(self._numbers) > len(self._tally):
            self._tally = np.concatenate([self._tally, np.zeros(len(self._numbers), _TALLY)])
        numbered: NDArray[np.int64] = np.array(numbers, np.int64)[encoded.indices.to_numpy()]
        return numbered

    def _keep(self, change: Json, entity: int, row: int) -> None:
        self._tally["changes"][entity] += 1
        ordinal = int(self._tally["changes"][entity])
        change |= {"row": row, "onset_row": row - (change["seq"] - change["onset_seq"])}
        heapq.heappush(self._strongest, (strength(change), change["entity"], ordinal, change))
        if len(self._strongest) > MOST_CHANGES:
            heapq.heappop(self._strongest)


def _earlier_occurrences(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each element, how many equal ones precede it."""
    order = np.argsort(values, kind="stable")
    counts = np.empty(len(values), np.int64)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts
