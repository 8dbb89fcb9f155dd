"""What a conversion gives: for each entity, its rows and its labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_core.evaluate.scoring import UNSCORED

ARBITRARY_MIDNIGHT = np.datetime64("2024-01-01", "ms")


class Label(NamedTuple):
    """Rows count from 0 within the entity, and `end` is exclusive.

    `features` are those that the labellers blamed. `where` is the device that they acted on.
    """

    start: int
    end: int
    kind: str = "incident"
    features: Sequence[str] = ()
    where: str = ""


@dataclass(frozen=True)
class Entity:
    """`values` has shape (rows, features). `times` are dates in UTC, or frame numbers."""

    name: str
    times: NDArray[Any]
    features: Sequence[str]
    values: NDArray[Any]
    labels: Sequence[Label]

    def __post_init__(self) -> None:
        expected = (len(self.times), len(self.features))
        if self.values.shape != expected or not self.values.size:
            raise ValueError(f"{self.name} has values of shape {self.values.shape}, not {expected}")


def unscored(rows: int) -> Label:
    """The first rows, which the detector learns from without being judged."""
    return Label(0, rows, UNSCORED)


def runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and the exclusive end of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def regular_times(rows: int, minutes: int) -> NDArray[np.datetime64]:
    """Times for a source that states only its step."""
    return ARBITRARY_MIDNIGHT + np.arange(rows) * np.timedelta64(minutes, "m")


def numbered_features(count: int) -> list[str]:
    """Names for a source that numbers its metrics from 1."""
    return [f"f{number}" for number in range(1, count + 1)]
