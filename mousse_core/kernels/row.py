"""Scratch space for the row in hand. It is shared by a bank's entities and never saved."""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.config import MAX_RANK
from mousse_core.kernels.jit import opener
from mousse_core.kernels.lanes import (
    Numbers,
    Stack,
    Vector,
    doubles_at,
    records_at,
    stack_at,
)
from mousse_core.kernels.model import VIEW_COUNT, Record, Records

TALLY = np.dtype(
    [
        ("observed", "i8"),  # Features that take part in the fit.
        ("gap_factor", "f8"),  # Scales their off-subspace energy up to all features.
        ("leaf", "i8"),
        ("view", "i8"),  # The view with the highest score.
        ("evidence", "f8", VIEW_COUNT),
    ]
)

FIT = np.dtype([("distance", "f8"), ("off_subspace", "f8"), ("coefficients", "f8", MAX_RANK)])
"""The row against one subset: the scaled Mahalanobis distance, |x_perp|² and beta."""


class Row(NamedTuple):
    values: Vector  # x, and 0 where missing.
    seen: Vector  # 1 where the feature takes part in the fit, else 0.
    offset: Vector  # x - c for the subset in hand.
    residual: Vector  # x_perp for the subset in hand.
    leaf_residual: Vector
    spare: Stack  # As many vectors as the basis has, and one more.
    tally: Record
    fits: Records
    matrix: Numbers  # Three d-by-d matrices.
    members: Numbers  # Per warm-up row, the node that it belongs to.


NAMED_VECTORS = Row._fields.index("spare")


def scratch_dtype(rules: Record, width: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("vectors", "f4", ((NAMED_VECTORS + rules["rank"] + 1) * width,)),
            ("warmup", "f4", (2 * rules["warmup"] * width,)),
            ("tally", TALLY),
            ("fits", FIT, (rules["nodes"],)),
            ("matrix", "f8", (3 * rules["rank"] ** 2,)),
            ("members", "f8", (rules["warmup"],)),
        ]
    )


SCRATCH_PARTS = ("vectors", "warmup", "tally", "fits", "matrix", "members")

SCRATCH = np.dtype([(name, "i8") for name in SCRATCH_PARTS])
"""The address of each part."""


@opener
def open_row(scratch: Record, rules: Record, blocks: int) -> Row:
    vectors = stack_at(scratch.vectors, blocks)
    return Row(
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
        vectors + NAMED_VECTORS,
        records_at(scratch.tally, 1, TALLY)[0],
        records_at(scratch.fits, rules.nodes, FIT),
        doubles_at(scratch.matrix),
        doubles_at(scratch.members),
    )
