"""What a detector reports."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# The names behind `Result.status`. A sparse row had too little observed to be judged.
STATUSES = ("warming", "ok", "alarm", "sparse")
WARMING, OK, ALARM, SPARSE = range(len(STATUSES))

# The values of `Result.withheld` other than 0: what kept a row from being an alarm.
BY_COOLDOWN, BY_CALENDAR, BY_RULE = range(1, 4)

# What the kernel writes for each row: the columns of a `Result`.
_COLUMNS = ["seq", "residual", "score", "threshold", "leaves", "observed", "status", "withheld"]
_FORMATS = ["i8", "f4", "f4", "f4", "i4", "i4", "u1", "u1"]
VERDICT = np.dtype({"names": _COLUMNS, "formats": _FORMATS}, True)

# What a `Change.kind` can be today. More may come.
KINDS = (
    *("jump", "step", "crowd", "frozen", "shift", "duration"),
    *("residual", "drift", "erratic", "calendar", "relation"),
)


@dataclass(frozen=True, slots=True)
class Feature:
    """One feature's part in a change. All but `share` are in the input's units.

    `spread` is how far the feature usually lay from what was expected, before the change: about a
    standard deviation, and never 0. `partners` are the indexes of the features that predict this
    one, strongest first. If there are any, `expected` is what they predict.
    """

    index: int
    share: float
    observed: float
    expected: float
    spread: float = math.nan
    partners: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Change:
    """An alarm, raised at observation `seq` for a change that began at `onset_seq`.

    `kind` says what was seen: one of `KINDS`. `features` holds the largest shares of the evidence
    first. `row` is the position within the batch, and `onset_time` is the onset's time: as a
    `Bank` was given it, or from a `Detector` in nanoseconds since the epoch.
    """

    seq: int
    onset_seq: int
    kind: str
    score: float
    threshold: float
    features: tuple[Feature, ...]
    row: int = field(default=0, compare=False)
    onset_time: int | None = None


class Step(NamedTuple):
    """The verdict on one observation. `change` is None when all is quiet."""

    seq: int
    status: str
    residual: float
    score: float
    threshold: float
    leaves: int
    observed: int
    change: Change | None
    residual_vector: NDArray[np.float32] | None


@dataclass(frozen=True, slots=True)
class Result:
    """The verdicts on a batch, one entry per row. While warming, score and threshold are 0.

    `residual_vector`, if asked for, is laid out like the input: observed minus expected in the
    input's units, NaN where a value was missing or not yet judged. `band`, if asked for, is the
    least and the most that the calendar expects, laid out in the same way and NaN where it is not
    in use. It is None while no entity has a calendar.
    """

    seq: NDArray[np.int64]
    status: NDArray[np.uint8]
    residual: NDArray[np.float32]
    score: NDArray[np.float32]
    threshold: NDArray[np.float32]
    leaves: NDArray[np.int32]
    observed: NDArray[np.int32]
    changes: list[Change]
    residual_vector: NDArray[np.float32] | None = None
    band: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
    # For the pipeline: whether the row lay in a cooldown, or the calendar or a rule took its alarm.
    withheld: NDArray[np.uint8] | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Summary:
    """How far one entity's model has come. It is judged once it has `warmup_rows` usable rows."""

    seen: int
    warming: bool
    warmup_rows: int
    features: int
    leaves: int
    nbytes: int


@dataclass(frozen=True, slots=True)
class Subset:
    """One leaf of the tree: a flat ellipsoid, in the model's own coordinates.

    Those are the input's under the paper preset, and scaled per feature by default. `centre` (c)
    has shape (features,), `basis` (U) (features, d) and `spread` (Λ) (d,). `noise` (δ) is the
    variance per dimension off the subspace.
    """

    centre: NDArray[np.float32]
    basis: NDArray[np.float32]
    spread: NDArray[np.float32]
    noise: float
