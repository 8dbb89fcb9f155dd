"""An entity's first rows: they wait, raw, in the tree's own memory until it is planted."""

import math

from mousse_core.kernels.lanes import LANES, Numbers, doubles_at, greater, lesser, stack_at
from mousse_core.kernels.model import Model, Record
from mousse_core.kernels.planting import Sample, plant
from mousse_core.kernels.presence import choose_fitted
from mousse_core.kernels.row import Row
from mousse_core.kernels.scaling import YOUNG_CLIP, read_row
from mousse_core.kernels.vectors import assign, fill
from mousse_core.simd.jit import inlined, kernel

_DOUBLE_BYTES = 8


@inlined
def allowed_rank(features: int, rules: Record) -> int:
    """By default at least half of the dimensions stay off the subspace, to be judged."""
    return int(min(rules.rank, features - 1 if rules.paper else features // 2))


@inlined
def _waiting_row(model: Model, index: int) -> Numbers:
    return doubles_at(model.warmup_rows + index * model.blocks * LANES * _DOUBLE_BYTES)


@inlined
def keep_row(model: Model, raw: Numbers, width: int) -> None:
    kept = _waiting_row(model, model.head.used)
    for j in range(model.blocks * LANES):
        kept[j] = raw[j] if j < width else math.nan


@kernel
def plant_from_kept_rows(model: Model, row: Row, scratch: Record, rules: Record) -> None:
    values = stack_at(scratch.warmup, model.blocks)
    sample = Sample(rules.warmup, values, values + rules.warmup, doubles_at(scratch.members))
    for i in range(rules.warmup):
        read_row(model, row, _waiting_row(model, i), model.head.width, rules.paper)
        choose_fitted(model, row, rules)
        for j in range(model.blocks):  # One wild value must not become a principal axis.
            clipped = greater(lesser(row.values[j], YOUNG_CLIP), -YOUNG_CLIP)
            sample.values[i][j] = row.values[j] if rules.paper else clipped
        assign(sample.seen[i], 1.0, row.seen)
    for vector in range(2 * rules.warmup):
        fill(model.tree.vectors[vector], 0.0)
    model.head.rank = allowed_rank(model.head.features, rules)
    plant(model.tree, sample, row, rules)
