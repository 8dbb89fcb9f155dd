"""Scratch space for the row in hand. It is shared by a bank's entities and never saved."""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.config import MAX_RANK
from mousse_core.kernels.jit import spliced
from mousse_core.kernels.lanes import (
    Numbers,
    Stack,
    Vector,
    doubles_at,
    records_at,
    stack_at,
)
from mousse_core.kernels.model import RULES, TEST_COUNT, VIEW_COUNT, Record, Records

TALLY = np.dtype(
    [
        ("observed", "i8"),  # Features that take part in the fit.
        ("gap_factor", "f8"),  # Scales their off-subspace energy up to all features.
        ("leaf", "i8"),
        ("voters", "i8"),  # Fitted features that are also established.
        ("scores", "f8", TEST_COUNT),
        ("correlations", "f8", VIEW_COUNT),
        ("test", "i8"),  # The test nearest its threshold, and its view.
        ("leading_view", "i8"),
    ]
)

FIT = np.dtype([("distance", "f8"), ("off_subspace", "f8"), ("coefficients", "f8", MAX_RANK)])
"""The row against one subset: the scaled Mahalanobis distance, |x_perp|² and beta."""


class Row(NamedTuple):
    present: Vector  # 1 where the row has a value, else 0.
    scaled: Vector  # That value in the model's coordinates.
    seen: Vector  # 1 where it takes part in the fit.
    values: Vector  # x: `scaled` where seen, else 0.
    established: Vector  # 1 where the feature is known well enough to vote.
    young_step: Vector
    absorbed: Vector  # What the feature's location is to take over.
    offset: Vector  # x - c for the subset in hand.
    residual: Vector  # x_perp for the subset in hand.
    leaf_residual: Vector
    units: Vector  # What the common modes measure each residual in.
    deviations: Stack  # Per view...
    variances: Stack  # ...with the variance that each was weighed by.
    spare: Stack  # As many vectors as the basis has.
    tally: Record
    fits: Records
    matrix: Numbers  # A d-by-d matrix.


DEVIATIONS = Row._fields.index("deviations")
VARIANCES = DEVIATIONS + VIEW_COUNT
SPARE = VARIANCES + VIEW_COUNT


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
    return Row(
        present=vectors[0],
        scaled=vectors[1],
        seen=vectors[2],
        values=vectors[3],
        established=vectors[4],
        young_step=vectors[5],
        absorbed=vectors[6],
        offset=vectors[7],
        residual=vectors[8],
        leaf_residual=vectors[9],
        units=vectors[10],
        deviations=vectors + DEVIATIONS,
        variances=vectors + VARIANCES,
        spare=vectors + SPARE,
        tally=records_at(scratch.tally, 1, TALLY)[0],
        fits=records_at(scratch.fits, rules.nodes, FIT),
        matrix=doubles_at(scratch.matrix),
    )
