"""Brings a raw row into the model's coordinates: as it is for the paper, else feature by feature."""

import math

from mousse_core.kernels.jit import inlined, kernel
from mousse_core.kernels.lanes import Numbers, entries
from mousse_core.kernels.model import Model
from mousse_core.kernels.row import Row
from mousse_core.kernels.vectors import fill

RAW_LIMIT = 1e15
"""The paper preset clips values here, so that sums of their squares stay within float32."""

VALUE_LIMIT = 1e300
"""Differences of values up to this size stay within float64."""

FEATURE_WARMUP = 8
SCALE_MEMORY = 500.0
CLIP = 12.0


@kernel
def take_raw(model: Model, row: Row, raw: Numbers, width: int) -> int:
    """Returns the number of features observed."""
    fill(row.values, 0.0)
    fill(row.seen, 0.0)
    observed = 0
    for j in range(width):
        if math.isfinite(raw[j]):
            entries(row.values)[j] = min(max(raw[j], -RAW_LIMIT), RAW_LIMIT)
            entries(row.seen)[j] = 1.0
            observed += 1
    return observed


@kernel
def take_scaled(model: Model, row: Row, raw: Numbers, width: int) -> int:
    fill(row.values, 0.0)
    fill(row.seen, 0.0)
    observed = 0
    for j in range(width):
        if math.isfinite(raw[j]) and entries(model.tracks.age)[j] >= FEATURE_WARMUP:
            z = (min(max(raw[j], -VALUE_LIMIT), VALUE_LIMIT) - model.location[j]) / (
                model.scale[j] + 1e-300
            )
            entries(row.values)[j] = min(max(z, -CLIP), CLIP)
            entries(row.seen)[j] = 1.0
            observed += 1
    return observed


@inlined
def learn_scales(model: Model, raw: Numbers, width: int, scaled: bool) -> None:
    age = entries(model.tracks.age)
    for j in range(width):
        if math.isfinite(raw[j]):
            model.head.features += age[j] == 0
            age[j] += 1
            if scaled:
                step = 1.0 / min(age[j], SCALE_MEMORY)
                deviation = min(max(raw[j], -VALUE_LIMIT), VALUE_LIMIT) - model.location[j]
                if model.scale[j] > 0:
                    deviation = min(max(deviation, -CLIP * model.scale[j]), CLIP * model.scale[j])
                model.location[j] += step * deviation
                if age[j] > 1:
                    model.scale[j] += step * (abs(deviation) - model.scale[j])
