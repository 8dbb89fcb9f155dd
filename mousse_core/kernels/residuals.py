"""What the tree and the common modes leave unexplained, weighed by each feature's own habit.

Only a feature that has changed its value votes, so a count that is mostly 0 is judged by its
moves alone. One that has just made a move in plain sight is left to the tests in `sight`.
"""

import math

from mousse_core.kernels import book
from mousse_core.kernels.book import HABIT, REPEATS
from mousse_core.kernels.lanes import Lanes, across, greater, largest, lesser, root, splat, where
from mousse_core.kernels.memories import (
    CLEARLY_MORE,
    FAST_STEP,
    FORGETTING,
    GROWTH_LIMIT,
    MEMORY,
    SMALL_SHARE,
)
from mousse_core.kernels.model import DRIFT, LASTING, RESIDUAL, Model, Record
from mousse_core.kernels.row import Row
from mousse_core.kernels.scaling import CLIP
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined

LEAST_VARIANCE = 0.003
"""The floor for a quantised feature, in scales squared."""

TYPICAL_SHARE = 0.05
"""This share of the typical variance is added to each, so that a tight feature counts for less."""

MOST_SIGMAS = 5.0
"""The most that one feature adds to a row's energy, and one row to the GLR's sums."""

RECENT_STEP = 0.1
"""The step of a feature's recent mean square: ten rows tell a doubled spread from chance."""

DRIFT_SIGMAS = 1.3
"""The least yardstick of that mean's root: what it often comes to under Gaussian noise."""

FEW_FEATURES = 0.5
"""This over their number is added under the log: the fewer they are, the deeper a chance lull."""


@inlined
def variance_floor(head: Record) -> float:
    return float(TYPICAL_SHARE * head.typical_variance + LEAST_VARIANCE)


@inlined
def allow_for_level(model: Model, row: Row) -> None:
    """Counts get noisier as they grow, so shrink the deviation of a feature above its size."""
    tracks = model.tracks
    for j in range(len(row.deviation)):
        pad = SMALL_SHARE * tracks.usual_width[j] + TINY
        level = abs(tracks.fast[j] + tracks.origin[j])
        row.deviation[j] *= root(lesser((tracks.size[j] + pad) / (level + pad), 1.0))


@inlined
def weigh(model: Model, row: Row, pace: float) -> float:
    """The log of the voters' mean squared z-score. Fills the ratios of two tests, and learns."""
    tracks, tally, floor = model.tracks, row.tally, variance_floor(model.head)
    energy = habit_heard = habit_all = variances = members = upset = drift = splat(0.0)
    for j in range(len(row.deviation)):
        deviation = greater(lesser(row.deviation[j], CLIP), -CLIP)
        moved, established, variance = row.moved[j], row.established[j], tracks.variance[j]
        square, voting, disturbed = (
            deviation * deviation,
            moved * established,
            tracks.disturbed[j] > 0.0,
        )
        swell = model.books.drifts[HABIT][j] / CLEARLY_MORE
        usual = greater(greater(variance, swell * swell) + floor, tracks.lift[j])
        row.variance[j], row.ratios[RESIDUAL][j] = usual, voting * square / usual

        energy += lesser(row.ratios[RESIDUAL][j], MOST_SIGMAS**2) * (1.0 - disturbed)
        habit = established * (variance / usual + TYPICAL_SHARE)
        habit_heard += moved * habit * (1.0 - disturbed)
        habit_all += habit
        unsettled = greater(disturbed, _follow_lift(model, row, j, square))
        row.absorbed[j] = unsettled * FAST_STEP * row.leaf_residual[j]
        upset += greater(row.seen[j] * unsettled, moved - voting)

        _learn_variance(model, row, j, square, floor, pace)
        variances += tracks.variance[j] * established
        members += established
        row.ratios[DRIFT][j] = voting * _measure_drift(model, row, j, square, floor)
        drift = greater(drift, row.ratios[DRIFT][j] * (1.0 - (tracks.held[j] > 0.0)))
    count = max(across(members), 1.0)
    model.head.typical_variance = across(variances) / count
    tally.scores[DRIFT], tally.heard = largest(drift), across(habit_heard)
    tally.upset = across(upset) / model.head.features
    # Features differ in what they usually add, so the energy is scaled up by the habits of those
    # that are missing, and not by their number.
    mean_energy = across(energy) / count * across(habit_all) / (tally.heard + TINY)
    return math.log(mean_energy + FEW_FEATURES / count)


@inlined
def _follow_lift(model: Model, row: Row, j: int, square: Lanes) -> Lanes:
    """A reported feature is weighed by its recent square until that is back at its variance."""
    tracks = model.tracks
    lifted = tracks.lift[j] > tracks.variance[j]
    pull = where(tracks.disturbed[j], square, lesser(square, GROWTH_LIMIT * row.variance[j]))
    tracks.lift[j] = lifted * (
        tracks.lift[j] + row.moved[j] * RECENT_STEP * (pull - tracks.lift[j])
    )
    return lifted


@inlined
def _learn_variance(
    model: Model, row: Row, j: int, square: Lanes, floor: float, pace: float
) -> None:
    variance, tenure = model.tracks.variance[j], model.tracks.tenure[j]
    young = FORGETTING / (greater(tenure, 1.0) + (FORGETTING - 1.0))
    step = greater(young * greater(1.0 - row.established[j], pace), pace / MEMORY)
    pull = where(tenure > LASTING, lesser(square, GROWTH_LIMIT * (variance + floor)), square)
    model.tracks.variance[j] = variance + row.moved[j] * step * (pull - variance)


@inlined
def _measure_drift(model: Model, row: Row, j: int, square: Lanes, floor: float) -> Lanes:
    """The root of the recent mean square, over its habit.

    One spike can hardly move it, but each further row of a large deviation is believed more.
    """
    tracks, moved = model.tracks, row.moved[j]
    limit = GROWTH_LIMIT * (greater(tracks.recent[j], tracks.variance[j]) + floor)
    believed = lesser(square, greater(limit, CLEARLY_MORE**2 * tracks.leashed[j]))
    tracks.leashed[j] = where(moved, believed, tracks.leashed[j])
    tracks.recent[j] += moved * RECENT_STEP * (believed - tracks.recent[j])
    recent = root(tracks.recent[j])
    least = DRIFT_SIGMAS * root(greater(tracks.variance[j], tracks.lift[j]) + floor)
    ratio = recent / greater(model.books.drifts[HABIT][j], least)
    # Only while it rises, or the tail of one episode would pass for more of them.
    book.note(model.books.drifts, REPEATS, j, recent * moved * (square > tracks.recent[j]))
    return ratio
