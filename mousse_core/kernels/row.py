"""Scratch space for the row in hand. It is shared by a bank's entities and never saved."""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.config import MAX_RANK
from mousse_core.kernels.lanes import (
    Numbers,
    Stack,
    Vector,
    doubles_at,
    named_vectors,
    records_at,
    stack_at,
)
from mousse_core.kernels.model import RULES, TEST_COUNT, Record, Records
from mousse_core.simd.jit import spliced

TALLY = np.dtype(
    [
        ("observed", "i8"),  # Features that take part in the fit.
        ("gap_factor", "f8"),  # Scales their off-subspace energy up to all features.
        ("leaf", "i8"),
        ("heard", "f8"),  # What the features that voted usually add to the energy.
        ("upset", "f8"),  # The share of the features that are new, or have just moved.
        ("scores", "f8", TEST_COUNT),
        ("record", "f8"),  # The highest ratio of a step beyond all that its feature has shown.
        ("gross", "f8"),  # How many features jumped clearly beyond the floor.
        ("calendar", "f8"),  # Its score over its threshold.
        ("test", "i8"),  # The test nearest its threshold.
    ]
)

FIT = np.dtype([("distance", "f8"), ("off_subspace", "f8"), ("coefficients", "f8", MAX_RANK)])
"""The row against one subset: the scaled Mahalanobis distance, |x_perp|² and beta."""


class Row(NamedTuple):
    present: Vector  # 1 where the row has a value, else 0.
    scaled: Vector  # That value in the model's coordinates.
    seen: Vector  # 1 where it takes part in the fit.
    values: Vector  # x: `scaled` where seen, else 0.
    moved: Vector  # 1 where it is seen, and differs from the value before.
    established: Vector  # 1 where the feature is known well enough to vote.
    absorbed: Vector  # What the feature's location is to take over.
    offset: Vector  # x - c for the subset in hand.
    residual: Vector  # x_perp for the subset in hand.
    leaf_residual: Vector
    units: Vector  # What the common modes measure each residual in.
    deviation: Vector  # What the tree and the modes leave unexplained...
    variance: Vector  # ...and the variance that it was weighed by.
    # In the input's units, and levels less the origin:
    scale: Vector
    level: Vector
    repeated: Vector  # 1 where it equals the value before.
    repeats: Vector  # How often in a row it has.
    low: Vector  # The envelope.
    high: Vector
    least: Vector  # The same of the latest few values.
    most: Vector
    rising: Vector  # 1 where the value lies above the envelope.
    gap: Vector  # How far outside it lies...
    lasting_gap: Vector  # ...and the nearest of the latest few.
    departure: Vector  # From the fast mean.
    news: Vector  # The ratio of a step, where that has not been reported...
    record: Vector  # ...and where it also goes beyond all before.
    scores: Vector  # One lane for each test.
    ratios: Stack  # For each test, every feature's move over its yardstick.
    spare: Stack  # As many vectors as the basis has.
    tally: Record
    fits: Records
    matrix: Numbers  # A d-by-d matrix.


RATIOS = Row._fields.index("ratios")
SPARE = RATIOS + TEST_COUNT


def scratch_dtype(rules: Record, width: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("vectors", "f4", ((SPARE + rules["rank"]) * width,)),
            ("warmup", "f4", (2 * rules["warmup"] * width,)),
            ("location", "f8", (width,)),  # These two as they were when an alarm's row was judged.
            ("scale", "f8", (width,)),
            ("tally", TALLY),
            ("fits", FIT, (rules["nodes"],)),
            ("matrix", "f8", (rules["rank"] ** 2,)),
            ("members", "f8", (rules["warmup"],)),
        ]
    )


_PARTS = scratch_dtype(np.ones(1, RULES)[0], 1).names or ()

SCRATCH = np.dtype([(name, "i8") for name in _PARTS])
"""The address of each part."""


@spliced
def open_row(scratch: Record, rules: Record, blocks: int) -> Row:
    vectors = stack_at(scratch.vectors, blocks)
    return Row(  # type: ignore[call-arg]
        *named_vectors(vectors, RATIOS),
        vectors + RATIOS,
        vectors + SPARE,
        records_at(scratch.tally, 1, TALLY)[0],
        records_at(scratch.fits, rules.nodes, FIT),
        doubles_at(scratch.matrix),
    )
