"""What travels from one stage to the next, in the order of the log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import Refused


class RowMetadata(NamedTuple):
    """For each observation: its entity, its time, and where in the log it comes from."""

    slots: NDArray[np.int64]
    entities: pa.Array
    times: NDArray[np.int64]
    origins: NDArray[np.int64]  # The offset of each one's first message.
    causes: NDArray[np.int64]  # The offset of the message that completed it.

    def cut(self, begin: int, count: int) -> "RowMetadata":
        return RowMetadata(*(column[begin : begin + count] for column in self))


class ObservationRows(NamedTuple):
    """Observations. `numbers` has a row for each of them, and a column for each name."""

    row_meta: RowMetadata
    names: list[str]
    numbers: NDArray[np.float64] | Cells
    zones: pa.Array | None = None  # With `input.zone_field`: a dictionary array, "" for none.

    def cut(self, begin: int, count: int) -> "ObservationRows":
        rows = slice(begin, begin + count)
        zones = None if self.zones is None else self.zones[rows]
        return ObservationRows(
            self.row_meta.cut(begin, count), self.names, self.numbers[rows], zones
        )


class Silence(NamedTuple):
    """An entity has sent nothing for `seconds`, which is over `limit`.

    If `features` are named, only they have stopped, and the rest of the entity goes on.

    If `kind` is "new", the `features` have appeared instead. Then `seconds` and `limit` count the
    observations since the entity last gained a series, and `last_time` is when these appeared.
    """

    slot: int
    entity: str
    origin: int  # The offset of its last message.
    cause: int  # The offset of the message that showed it.
    time: int
    last_time: int
    seconds: float
    limit: float
    features: tuple[str, ...] = ()
    kind: str = "silence"


class Departure(NamedTuple):
    """Entities that were "expired", "evicted" or "forgotten". Their slots are free from here."""

    why: str
    slots: NDArray[np.int64]
    entities: list[str]
    cause: int
    time: int  # The partition's watermark.


Event: TypeAlias = ObservationRows | Silence | Departure

ExpectedRange: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64]]
"""The least and the most that the seasonal forecast expects of each value, or NaN."""


@dataclass(frozen=True, slots=True)
class Observations:
    """What the detector was given. Row i is `values[starts[i]:starts[i + 1]]`, named `names[i]`."""

    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    names: list[list[str]]
    expected_range: ExpectedRange | None = None
    withheld: NDArray[np.uint8] | None = None  # By row, as in the detector's `Result`.

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        widths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        values = np.concatenate([[], *(part.values for part in parts)])
        names, expected_range = [names for part in parts for names in part.names], None
        if any(part.expected_range for part in parts):
            low, high = np.hstack(
                [part.expected_range or [np.nan * part.values] * 2 for part in parts]
            )
            expected_range = low, high
        withheld = [part.withheld for part in parts if part.withheld is not None]
        joined = np.concatenate(withheld) if withheld else None
        return cls(values, np.cumsum(widths), names, expected_range, joined)


class Refusals(dict[tuple[int, str], tuple[Refused, int]]):
    """By a message's index in its batch and a reason's code: the first refusal, and how many."""

    def add(self, message: int, refusal: Refused) -> None:
        first, count = self.get((message, refusal.code), (refusal, 0))
        self[message, refusal.code] = (first, count + 1)
