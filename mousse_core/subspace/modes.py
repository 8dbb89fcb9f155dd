"""Common modes: directions in which the tree's residuals move together.

Real metrics share more factors than a subset's few dimensions hold. The rest would swamp a small
change in a few features, so a handful are tracked (by PAST with deflation) and shrunk to the noise.
They are sought with each residual in its own usual units, as in factor analysis: otherwise the
noisiest features would hide a factor that the tight ones share.
"""

import math

from mousse_core.baseline.row import RowReader
from mousse_core.simd import Float32, Numbers, Stack, Vector, saved, scratch
from mousse_core.simd.linalg import assign, dot, start_vector
from mousse_core.simd.ops import TINY, hsum, splat
from mousse_core.subspace.tree import Tree

MOST_MODES = 4
FEATURES_PER_MODE = 3  # With more modes than this allows, too little would be left to judge.
MEMORY = 300.0  # Rows behind a mode: few enough to follow the tree as it drifts.
FORGETTING = 3.0  # A young mode steps by this over its rows, to forget a younger tree's errors.
MOST_PULL = 3.0  # A row pulls no harder than one with this many times the usual energy.
NO_ENERGY = 1e-12  # Less than this is rounding error.
COVER_PAD = 1e-3  # Keeps a coefficient finite when gaps hide all of a mode.


class Modes(RowReader, name="modes"):
    tree: Tree
    count: int
    noise: Float32  # The variance of a feature beside the modes.
    energy: Float32  # The residual's usual squared norm, modes included.
    spreads: Numbers = saved(MOST_MODES, dtype="<f4")
    axes: Stack = saved(MOST_MODES)
    units: Vector = scratch()  # What each residual is measured in.

    def whiten(self, deviation: Vector, pace: float) -> None:
        """Shrink each mode within `deviation`, and follow it at `pace`. Fill `units` first."""
        tree, counts, left, fitted = self.tree, self.counts, self.tree.offset, self.row.fitted
        while self.count < min(MOST_MODES, counts.features // FEATURES_PER_MODE):
            start_vector(self.axes[self.count], self.count + 3, counts.width)
            self.count += 1
        for j in range(self.blocks):
            left[j] = deviation[j] / self.units[j]
        energy = dot(left, left)
        if self.energy < NO_ENERGY:  # Nothing has moved yet.
            self.energy, self.noise = energy, energy / tree.observed
        step = pace * max(1 / MEMORY, FORGETTING / counts.used)
        trust = min(1.0, MOST_PULL * self.energy / (energy + TINY))
        self.energy += step * (trust * energy - self.energy)
        step *= trust

        for k in range(self.count):
            mode, along, covered, norm = self.axes[k], splat(0.0), splat(0.0), splat(0.0)
            for j in range(self.blocks):
                along += mode[j] * left[j]
                covered += mode[j] * mode[j] * fitted[j]
            coefficient = hsum(along) / (hsum(covered) + COVER_PAD)
            removed = 1.0 - min(1.0, math.sqrt(self.noise / (self.spreads[k] + TINY)))
            self.spreads[k] += step * (coefficient**2 - self.spreads[k])
            gain = step * coefficient / (self.spreads[k] + self.noise + NO_ENERGY)
            for j in range(self.blocks):
                part = coefficient * mode[j] * fitted[j]
                left[j] -= part
                deviation[j] -= removed * part * self.units[j]
                mode[j] += gain * left[j]
                norm += mode[j] * mode[j]
            assign(mode, 1.0 / math.sqrt(hsum(norm) + TINY), mode)
        self.noise += step * (dot(left, left) / max(tree.observed - self.count, 1) - self.noise)
