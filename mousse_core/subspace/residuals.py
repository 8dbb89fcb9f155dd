"""What the tree and the common modes leave unexplained, against each feature's usual deviation.

Only a feature that has changed its value votes, so a count that is mostly 0 is judged by its moves
alone. One that has just left its envelope by far is left to the envelope checks.
"""

import math

from mousse_core.baseline import peaks
from mousse_core.baseline.cooldown import Cooldown
from mousse_core.baseline.level import Level
from mousse_core.baseline.peaks import DEPTH, ROUTINE
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.scaling import CLIP, Scaling
from mousse_core.baseline.spread import Spread
from mousse_core.simd import Float32, Simd, Stack, Vector, kernel, saved, scratch
from mousse_core.simd.ops import TINY, clip, hsum, maximum, minimum, splat, sqrt, where
from mousse_core.subspace.modes import Modes
from mousse_core.subspace.subset import find_residual, subset_at
from mousse_core.subspace.tree import Tree

LEAST_VARIANCE = 0.003  # The floor for a quantised feature, in scales squared.
TYPICAL_SHARE = 0.05  # This share of the typical variance is added, so a tight feature counts less.
LEAST_SHARE = 0.05  # What even the tightest feature is taken to add to a row's energy.
VARIANCE_MEMORY = 1500.0  # Rows behind a variance: so many that a change is checked first.
FORGETTING = 3.0  # A young variance steps by this over its count, to forget a younger tree.
FREE_TENURE = 3  # The first rows of a variance pull on it without limit...
MOST_PULL = 10.0  # ...and later ones no harder than a square this many times the estimate.
RECENT_STEP = 0.1  # For the recent mean square: ten rows tell a doubled spread from chance.
BELIEF_GROWTH = 4.0  # Each further row of a large deviation is believed this many times more.
SWELL_SIGMAS = 2.0  # A routine peak of the recent deviation counts as this many sigmas.
MOST_SIGMAS = 5.0  # The most that one feature adds to a row's energy.
LULL_PAD = 0.5  # This over their number is added under the log: few have deeper chance lulls.
LEVEL_PAD = 0.25  # This share of its width is added to a feature's level before dividing by it.
ABSORB_STEP = 0.2  # The location of a feature that has moved takes over this share of its residual.


class Residuals(RowReader, name="residuals"):
    """Deviations are in scales."""

    tree: Tree
    modes: Modes
    level: Level
    spread: Spread
    scaling: Scaling
    cooldown: Cooldown
    typical_variance: Float32  # The mean of the features' own.
    variance: Vector
    inflated: Vector  # What stands in for the variance after an alarm, or 0.
    recent: Vector  # The mean square of the last few deviations.
    believed: Vector  # The last square, as far as it was believed.
    peaks: Stack = saved(DEPTH + 1)  # Of the root of `recent`.
    floor: float = scratch()  # What is added to each variance.
    deviation: Vector = scratch()
    usual: Vector = scratch()  # The variance that it is weighed by.
    has_votes: bool = scratch()
    log_energy: float = scratch()  # The log of the voters' mean squared z-score.
    upset: float = scratch()  # The share of the features that are new, or have just moved.

    @kernel
    def measure(self, pace: float) -> None:
        """Call after `find_nearest_leaf`. The running estimates follow at `pace`."""
        self.row.choose_voters()
        self.floor = TYPICAL_SHARE * self.typical_variance + LEAST_VARIANCE
        self._split_distance()
        level, spread, tenure = self.level, self.spread, self.counts.tenure
        for j in range(self.blocks):
            # Counts get noisier as they grow, so a feature above its usual size is allowed more.
            pad, now = LEVEL_PAD * spread.width[j] + TINY, level.fast[j] + level.envelope.origin[j]
            self.deviation[j] *= sqrt(minimum((spread.size[j] + pad) / (abs(now) + pad), 1.0))
            known = where(tenure[j] > 1.5, maximum(self.variance[j], self.inflated[j]), splat(1.0))
            self.modes.units[j] = sqrt(known + self.floor)
        self.modes.whiten(self.deviation, pace)
        self._weigh(pace)

    def _split_distance(self) -> None:
        """The distance to the leaf, feature by feature: x_perp + U sqrt(delta / Lambda) beta.

        Without the second term, a feature that lies along the basis could move unseen.
        """
        tree, row = self.tree, self.row
        leaf, fit = subset_at(tree, tree.leaf), tree.fits[tree.leaf]
        if row.has_excluded and not row.is_bent:  # Their locations follow the others' prediction.
            find_residual(leaf, fit, row.scaled, row.excluded, self.scaling.move)
        for j in range(self.blocks):
            self.deviation[j] = tree.leaf_residual[j]
        for k in range(leaf.rank):
            shrink = min(math.sqrt(leaf.node.noise / (leaf.spread[k] + TINY)), 1.0)
            for j in range(self.blocks):
                self.deviation[j] += fit.coefficients[k] * shrink * leaf.basis[k][j] * row.fitted[j]

    def _weigh(self, pace: float) -> None:
        row, move = self.row, self.scaling.move
        energy = heard = possible = variances = members = upset = splat(0.0)
        for j in range(self.blocks):
            moved, established, variance = row.moved[j], row.established[j], self.variance[j]
            deviation = clip(self.deviation[j], -CLIP, CLIP)
            square, disturbed = deviation * deviation, self.cooldown.disturbed[j] > 0.0
            swell, voting = self.peaks[ROUTINE][j] / SWELL_SIGMAS, moved * established
            usual = maximum(maximum(variance, swell * swell) + self.floor, self.inflated[j])
            energy += minimum(voting * square / usual, MOST_SIGMAS**2) * (1.0 - disturbed)
            share = established * (variance / usual + LEAST_SHARE)
            heard, possible = heard + moved * share * (1.0 - disturbed), possible + share

            # A reported feature is weighed by its recent square until that is back at its variance.
            inflated, is_inflated = self.inflated[j], self.inflated[j] > variance
            pull = where(disturbed, square, minimum(square, MOST_PULL * usual))
            self.inflated[j] = is_inflated * (inflated + moved * RECENT_STEP * (pull - inflated))
            unsettled, self.usual[j] = maximum(disturbed, is_inflated), usual
            move[j] = ABSORB_STEP * (unsettled * self.tree.leaf_residual[j] + move[j])
            upset += maximum(row.fitted[j] * unsettled, moved - voting)

            self._follow(j, square, pace)
            variances, members = variances + self.variance[j] * established, members + established
        count = max(hsum(members), 1.0)
        self.typical_variance = hsum(variances) / count
        self.has_votes, self.upset = hsum(heard) > 0, hsum(upset) / row.counts.features
        # Features differ in what they usually add, so the energy is scaled up by the usual shares
        # of those that are missing, and not by their number.
        mean_energy = hsum(energy) / count * hsum(possible) / (hsum(heard) + TINY)
        self.log_energy = math.log(mean_energy + LULL_PAD / count)

    def _follow(self, j: int, square: Simd, pace: float) -> None:
        """One spike can hardly move the variance or the recent mean square."""
        moved, tenure, variance = self.row.moved[j], self.counts.tenure[j], self.variance[j]
        young = FORGETTING / (maximum(tenure, 1.0) + (FORGETTING - 1.0))
        step = maximum(young * maximum(1.0 - self.row.established[j], pace), pace / VARIANCE_MEMORY)
        limited = minimum(square, MOST_PULL * (variance + self.floor))
        variance += moved * step * (where(tenure > FREE_TENURE, limited, square) - variance)

        limit = MOST_PULL * (maximum(self.recent[j], variance) + self.floor)
        believed = minimum(square, maximum(limit, BELIEF_GROWTH * self.believed[j]))
        recent = self.recent[j] + moved * RECENT_STEP * (believed - self.recent[j])
        self.believed[j] = where(moved, believed, self.believed[j])
        self.variance[j], self.recent[j] = variance, recent
        # Only while it rises, or the tail of one episode would pass for more of them.
        peaks.note(self.peaks, DEPTH, j, sqrt(recent) * moved * (square > recent))
