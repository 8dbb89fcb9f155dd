"""The default preset, from the raw rows up to and including the first alarm."""

import numpy as np

from mousse_core.kernels import aftermath, calibrated, calibration, evidence, presence
from mousse_core.kernels.model import JUMP, RESIDUAL, RULES, SCORE_LEVELS, SHIFT
from mousse_core.kernels.scaling import FIRST_VALUES, YOUNG_CLIP
from mousse_core.rules import write_rules
from tests.core.oracle.planting import plant
from tests.core.oracle.views import CommonModes, Scaler, Views

LEVELS = np.exp(calibration.LEVEL_STEP * np.arange(SCORE_LEVELS))


class Nulls:
    """One entry per view."""

    def __init__(self):
        self.count = 0
        self.mean, self.variance, self.smoothed, self.smoothed_variance = np.zeros((4, 4))

    def standardise(self, log_energies, features):
        if self.count == 0:
            self.mean = log_energies.copy()
        sampling = 2 / (features * (self.count + 1))
        self.spread = np.sqrt(self.variance + evidence.LEAST_SPREAD**2 + sampling)
        return (log_energies - self.mean) / self.spread

    def correlations(self):
        independent = 2 * evidence.SMOOTHING_ROWS - 1
        excess = np.maximum(self.smoothed_variance * independent - 1, 0)
        return np.array(calibrated.CORRELATION_WEIGHTS) * excess / (independent - 1)

    def learn(self, log_energies, standardised, pace):
        self.count += 1
        count, clip, young = self.count, evidence.NULL_CLIP, evidence.YOUNG_VARIANCE_FORGETTING
        gap = log_energies - self.mean
        if count > evidence.FIRST_ROWS:
            gap = np.clip(gap, -clip * self.spread, clip * self.spread)
        memory = 1 + (count - 1) / evidence.YOUNG_MEAN_FORGETTING
        self.mean += pace * gap / np.minimum(memory, evidence.MEAN_MEMORIES)
        if count > 1:
            memory = min(1 + (count - 2) / young, evidence.VARIANCE_MEMORY)
            self.variance += pace * (gap**2 - self.variance) / memory
        clipped = np.clip(standardised, -clip, clip)
        self.smoothed += pace * (clipped - self.smoothed) / evidence.SMOOTHING_ROWS
        memory = min((count + 40) / young, evidence.VARIANCE_MEMORY)
        self.smoothed_variance += pace * (self.smoothed**2 - self.smoothed_variance) / memory


def threshold(peaks, period, arl):
    """From all block peaks so far, oldest first."""
    c = calibration
    keep = 1 - 1 / np.clip(c.MEMORY_IN_ARLS * arl / c.BLOCK_ROWS, c.LEAST_MEMORY, c.MOST_MEMORY)
    weights = keep ** np.arange(len(peaks))[::-1]
    blocks = c.PRIOR_BLOCKS * keep ** len(peaks) + weights.sum()
    above = c.PRIOR * keep ** len(peaks) + weights @ (np.reshape(peaks, (-1, 1)) > LEVELS)
    rows = blocks * c.BLOCK_ROWS

    def point(period):
        """(rarity, log score) of the score that has come once in `period` rows."""
        count, rarity = rows / period, np.log(np.log(period / 2))
        level = max(np.sum(above >= count) - 1, 0)
        pair = np.log([max(above[level + 1], 0.3 * count), above[level]])
        return rarity, c.LEVEL_STEP * np.interp(np.log(count), pair, [level + 1, level])

    target, common = np.log(np.log(period / 2)), point(c.COMMON_PERIOD)
    rarer = point(max(min(rows / c.LEAST_COUNT, period / c.NEAREST_TARGET), 2 * c.COMMON_PERIOD))
    far = point(rows / (rows / period + c.SPARE_COUNT))
    own = (rarer[1] - common[1]) / (rarer[0] - common[0])
    exponent = np.average([own, c.PRIOR_EXPONENT], weights=[blocks, c.EXPONENT_BLOCKS])
    exponent = np.clip(exponent, c.LEAST_EXPONENT, c.MOST_EXPONENT)
    own = np.clip((far[1] - common[1]) / max(far[0] - common[0], 0.2), exponent, c.MOST_EXPONENT)
    heavy = max(np.average([own, exponent], weights=[blocks, c.FAR_BLOCKS]) - c.LIGHT_EXPONENT, 0)
    fitted = rarer[1] + exponent * (target - rarer[0])
    floor = far[1] + c.FLOOR_SHARE * (exponent + heavy) * (target - far[0])
    doubt = c.DOUBT * max(target - np.log(np.log(rows / 2)), 0) ** 2 / np.sqrt(blocks)
    return np.exp(max(fitted, floor) + doubt)


def glr_scores(history, correlations):
    """The best onset's score per view, from the window's evidence of shape (rows, views)."""
    lengths = np.arange(1, len(history) + 1)[:, None]
    sums = np.cumsum(history[::-1], axis=0)
    return np.max(sums / np.sqrt(lengths + correlations * lengths * (lengths - 1)), axis=0).clip(0)


def verdicts(rows, config):
    """Yields (residual, score, threshold) for each row after the warm-up."""
    rules, width = np.zeros(1, RULES)[0], rows.shape[1]
    write_rules(config, rules)
    warmup, scaler = rules["warmup"], Scaler(rows[:FIRST_VALUES])
    for row in rows[FIRST_VALUES:warmup]:
        scaler.learn(row)
    tree = plant(np.clip(scaler.scaled(rows[:warmup]), -YOUNG_CLIP, YOUNG_CLIP), config)
    modes, views, nulls = CommonModes(width), Views(width), Nulls()
    previous, level, lift = np.zeros((3, 4))
    usual_voters, window, scores, peaks = 0.0, [], [], np.zeros((0, 5))

    for used, row in enumerate(rows[warmup:], warmup):
        tracked, judged = used - warmup, used >= rules["first_judged"]
        scaled, seen = scaler.scaled(row), np.isfinite(row)
        leaf, fit = tree.nearest(scaled)
        subset, latest = leaf.subset, max(previous[[RESIDUAL, JUMP]]) * judged
        pace = calibrated.WARY_PACE if latest > calibrated.STRONG_EVIDENCE else 1.0
        inside = fit.coefficients * np.minimum(np.sqrt(subset.noise / subset.spread), 1)
        views.tenure += seen
        distance = fit.residual + subset.basis @ inside * seen
        residual = modes.whiten(distance, views.mode_units(), seen, pace)
        deviations = views.deviations(np.nan_to_num(scaled), residual, seen, calm=used)
        established = views.tenure > min(presence.TENURE_TO_VOTE, presence.YOUNG_SHARE * tracked)
        log_energies = views.log_energies(deviations, seen, established, pace, used)
        voters = np.sum(seen & established)
        usual_voters += (voters - usual_voters) / min(tracked + 1, calibrated.USUAL_VOTERS_MEMORY)

        score = limit = 0.0
        if tracked >= calibrated.FIRST_ROWS:
            whole = nulls.standardise(log_energies, width) * np.sqrt(min(voters / usual_voters, 1))
            level += evidence.LEVEL_STEP * (whole - level)
            lift = evidence.LIFT_KEEP * np.minimum(
                lift, np.maximum(level + evidence.LIFT_MARGIN, 0)
            )
            settling = (np.arange(4) == SHIFT) & (used < aftermath.SHIFT_REST_ROWS)
            lift = np.where(settling, np.maximum(level, 0), lift)
            lasting = np.minimum(whole - lift, np.maximum(previous, 0) + calibrated.RISES)
            gross = np.minimum(whole - lift, previous) * nulls.spread - calibrated.GROSS_LOG_RATIO
            weight = calibrated.GROSS_WEIGHT / (1 + nulls.count / calibrated.GROSS_ROWS)
            lasting[[RESIDUAL, JUMP]] += weight * np.maximum(gross[[RESIDUAL, JUMP]], 0)
            previous, correlations = whole - lift, nulls.correlations()
            wary = latest > calibrated.SOME_EVIDENCE
            nulls.learn(log_energies, whole, calibrated.WARY_PACE if wary else 1.0)
        if judged:
            window.append(np.maximum(lasting, calibrated.LEAST_EVIDENCE) * ~settling)
            windowed = glr_scores(np.array(window[-rules["window"] :]), correlations)
            scores.append([*windowed, max(previous[RESIDUAL], 0)])
            periods = config.arl / rules["budget"]
            limits = np.array([threshold(peaks[:, i], periods[i], config.arl) for i in range(5)])
            limits *= 1 + np.array(calibrated.YOUNG_ROWS) / (nulls.count + 1)
            score, limit = np.max(scores[-1] / limits) * limits[0], limits[0]
            if len(scores) == calibration.BLOCK_ROWS:
                peaks, scores = np.vstack([peaks, np.max(scores, axis=0)]), []
        yield np.sqrt(fit.distance), score, limit
        if score > limit:
            return
        strong = judged and max(previous[[RESIDUAL, JUMP]]) > calibrated.STRONG_EVIDENCE
        pace = calibrated.WARY_PACE if strong else 1.0
        tree.learn(scaled, leaf, pace)
        scaler.learn(row, pace)
