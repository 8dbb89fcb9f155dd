"""Four views of a row. Each is a deviation per feature, weighed by that feature's own habit.

residual  What the tree and the common modes leave unexplained: a relation broke.
jump      The step from a fast mean: everything surged, even along the manifold.
drift     The residual, smoothed: a few features are a little off, and stay off.
shift     A clipped value against a slow mean, smoothed: a new level under heavy tails.
"""

import math

from mousse_core.kernels.jit import inlined
from mousse_core.kernels.lanes import Lanes, across, greater, lesser, splat
from mousse_core.kernels.model import DRIFT, JUMP, RESIDUAL, SHIFT, SPIKY_VIEWS, Model
from mousse_core.kernels.row import Row

# Steps of the running means. A view's clip, in scales, keeps one spike from passing for a level.
RECENT_STEP = 0.33
DRIFT_STEP, DRIFT_CLIP = 0.2, 1.5
SHIFT_STEP, SHIFT_CLIP = 0.04, 0.6
BASELINE_STEP = 0.002

BASELINE_RESTART = 20.0
"""After an alarm the baseline starts afresh, counting the old one as this many rows."""

VARIANCE_MEMORY = 1200.0
YOUNG_FORGETTING = 2.5
"""A young variance steps by this over its count, to forget the errors of a younger model."""

VARIANCE_CLIP = 16.0
"""One row raises a variance by no more than a deviation of four sigma would."""

LEAST_VARIANCE = 0.003
"""The floor for a constant or quantised feature, in scales squared."""

ENERGY_LIMIT = 1e4
"""The most that one feature adds to a view's energy."""

# A feature's habitual spikes count as PEAK_SIGMAS of its own, which a Gaussian feature never
# reaches. When a spike ends, the peak moves PEAK_STEP towards it, but at most PEAK_GROWTH-fold.
PEAK_SIGMAS = 4.5
PEAK_STEP, PEAK_GROWTH = 0.9, 5.0
PEAK_MEMORY, YOUNG_PEAK_MEMORY = 12_000.0, 0.5  # Rows, and at most this share of the entity's age.


FLOORS = (0.05, 0.25, 0.2, 1.0)
"""Per view, the share of the typical variance that is added to each: tight features count less."""

OFFSETS = (0.005, 0.25, 0.15, 1.0)
"""Per view, what is added to the energy under the log, so that a lull is not evidence."""


FEW_FEATURES = 0.2
"""This over the number of features is added too: the fewer they are, the deeper a chance lull."""


@inlined
def _clip(value: Lanes, limit: float) -> Lanes:
    return greater(lesser(value, limit), -limit)


@inlined
def find_deviations(model: Model, row: Row) -> None:
    """Fill the other views' `row.deviations`, given the residual view's."""
    tracks, deviations = model.tracks, row.deviations
    calm = model.head.used - model.head.alarmed
    for j in range(len(row.values)):
        seen, value, tenure = row.seen[j], row.values[j], tracks.tenure[j]
        row.young_step[j] = YOUNG_FORGETTING / (greater(tenure, 1.0) + (YOUNG_FORGETTING - 1.0))

        deviations[JUMP][j] = seen * (value - tracks.recent[j])
        tracks.recent[j] += RECENT_STEP * deviations[JUMP][j]

        residual = _clip(deviations[RESIDUAL][j], DRIFT_CLIP)
        tracks.drift[j] += seen * DRIFT_STEP * (residual - tracks.drift[j])
        deviations[DRIFT][j] = tracks.drift[j]

        departure = _clip(value - tracks.baseline[j], SHIFT_CLIP)
        step = greater(1.0 / (lesser(tenure, calm) + BASELINE_RESTART), BASELINE_STEP)
        tracks.baseline[j] += seen * step * departure
        tracks.shift[j] += seen * SHIFT_STEP * (departure - tracks.shift[j])
        deviations[SHIFT][j] = tracks.shift[j]


@inlined
def weigh(model: Model, row: Row, view: int, pace: float) -> float:
    """The log of the voters' mean squared z-score. Also fills `row.variances[view]`."""
    null, spiky = model.nulls[view], view < SPIKY_VIEWS
    deviation, variance, peaks = (
        row.deviations[view],
        model.tracks.variances[view],
        model.tracks.peaks,
    )
    floor = FLOORS[view] * null.typical_variance + LEAST_VARIANCE
    energy = habit_seen = habit_all = variances = members = splat(0.0)
    for j in range(len(deviation)):
        square, established = deviation[j] * deviation[j], row.established[j]
        usual = greater(variance[j], peaks[view][j] * PEAK_SIGMAS**-2) if spiky else variance[j]
        usual += floor
        row.variances[view][j] = usual
        weight = established / usual
        energy += row.seen[j] * lesser(square * weight, ENERGY_LIMIT)
        habit = variance[j] * weight + 0.05 * established
        habit_seen += row.seen[j] * habit
        habit_all += habit

        limit = VARIANCE_CLIP * usual + 1e30 * (model.tracks.tenure[j] < 3.5)
        step = greater(row.young_step[j] * greater(1.0 - established, pace), pace / VARIANCE_MEMORY)
        variance[j] += row.seen[j] * step * (lesser(square, limit) - variance[j])
        variances += variance[j] * established
        members += established
    count = max(across(members), 1.0)
    null.typical_variance = across(variances) / count
    # Features differ in what they usually add, so the energy is scaled up by the habits of those
    # that are missing, and not by their number.
    mean_energy = across(energy) / count * across(habit_all) / (across(habit_seen) + 1e-9)
    return math.log(mean_energy + OFFSETS[view] + FEW_FEATURES / count)


@inlined
def learn_peaks(model: Model, row: Row, view: int) -> None:
    """A spike raises its feature's peak only once it is over, so a change never hides itself."""
    peaks, excursions = model.tracks.peaks[view], model.tracks.excursions[view]
    keep = 1.0 - 1.0 / min(PEAK_MEMORY, YOUNG_PEAK_MEMORY * (model.head.used + 20))
    for j in range(len(peaks)):
        square = row.seen[j] * row.deviations[view][j] * row.deviations[view][j]
        over = row.seen[j] * (4.0 * square < excursions[j])
        height = lesser(excursions[j], PEAK_GROWTH * PEAK_SIGMAS**2 * row.variances[view][j])
        peaks[j] = keep * peaks[j] + over * PEAK_STEP * greater(height - peaks[j], 0.0)
        excursions[j] = greater(excursions[j] * (1.0 - over), square)
