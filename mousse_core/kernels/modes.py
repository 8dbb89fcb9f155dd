"""Common modes: directions in which the tree's residuals move together.

Real metrics share more factors than a subset's few dimensions hold. The rest would swamp a small
change in a few features, so a handful are tracked (by PAST with deflation) and shrunk to the noise.
They are sought with each residual in its own usual units, as in factor analysis: otherwise the
noisiest features would hide a factor that the tight ones share.
"""

import math

from mousse_core.kernels.lanes import across, greater, root, splat, where
from mousse_core.kernels.memories import FORGETTING, OUTLYING, SHORT_MEMORY
from mousse_core.kernels.model import COMMON_MODES, Model
from mousse_core.kernels.residuals import variance_floor
from mousse_core.kernels.row import Row
from mousse_core.kernels.vectors import TINY, assign, dot, irregular
from mousse_core.simd.jit import inlined

FEATURES_PER_MODE = 3
"""With more modes than this allows, too little would be left to judge."""


@inlined
def whiten(model: Model, row: Row, pace: float) -> None:
    """Shrink each mode within `row.deviation`, and let the modes learn from it at `pace`."""
    head, tracks, whitened, left, seen = (
        model.head,
        model.tracks,
        row.deviation,
        row.offset,
        row.seen,
    )
    while head.modes < min(COMMON_MODES, head.features // FEATURES_PER_MODE):
        irregular(model.tracks.modes[head.modes], head.modes + 3, head.width)
        head.modes += 1
    floor = variance_floor(head)
    for j in range(len(left)):
        usual = greater(tracks.variance[j], tracks.lift[j])
        row.units[j] = root(where(tracks.tenure[j] > 1.5, usual, splat(1.0)) + floor)
        left[j] = whitened[j] / row.units[j]
    energy = dot(left, left)
    if head.mode_energy < 1e-12:  # Nothing has moved yet.
        head.mode_energy, head.mode_noise = energy, energy / row.tally.observed
    step = pace * max(1 / SHORT_MEMORY, FORGETTING / head.used)
    trust = min(1.0, OUTLYING * head.mode_energy / (energy + TINY))
    head.mode_energy += step * (trust * energy - head.mode_energy)
    step *= trust

    for k in range(head.modes):
        mode, along, covered = model.tracks.modes[k], splat(0.0), splat(0.0)
        for j in range(len(left)):
            along += mode[j] * left[j]
            covered += mode[j] * mode[j] * seen[j]
        coefficient = across(along) / (across(covered) + 1e-3)
        removed = 1.0 - min(1.0, math.sqrt(head.mode_noise / (head.mode_spreads[k] + TINY)))
        head.mode_spreads[k] += step * (coefficient**2 - head.mode_spreads[k])
        gain = step * coefficient / (head.mode_spreads[k] + head.mode_noise + 1e-12)
        norm = splat(0.0)
        for j in range(len(left)):
            part = coefficient * mode[j] * seen[j]
            left[j] -= part
            whitened[j] -= removed * part * row.units[j]
            mode[j] += gain * left[j]
            norm += mode[j] * mode[j]
        assign(mode, 1.0 / math.sqrt(across(norm) + TINY), mode)
    noise = dot(left, left) / max(row.tally.observed - head.modes, 1)
    head.mode_noise += step * (noise - head.mode_noise)
