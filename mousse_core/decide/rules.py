"""Turns a proposed alarm into a `Change`, or into none. Proposals are rare, so this is NumPy.

The ruling is left in the `Decision`, for the kernel to commit. A rule may keep state of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.checks.base import LEAST_WEIGHT, Check, Evidence
from mousse_core.decide.decision import Decision
from mousse_core.decide.thresholds import COUNT, REFERENCE
from mousse_core.results import BY_CALENDAR, Change, Feature
from mousse_core.simd import Record
from mousse_core.simd.ops import Floats, floats, live
from mousse_core.subspace.glr import Glr
from mousse_core.subspace.model import Model

# Per feature, the least change that matters and its direction: 1 up, -1 down, 0 both.
Limits: TypeAlias = tuple[Floats, NDArray[np.integer[Any]]]

NEAR_SHARE = 0.5  # A feature with this share of the highest weight is as much the cause.
MOST_FEATURES = 10  # That a change names.
STILL_SPREAD = 0.005  # As a share of the move, the spread reported for a feature that had none.


class FeatureLimits(NamedTuple):
    """`Limits` in full. An array that is too short leaves the last features without a limit."""

    least: Floats
    direction: NDArray[Any]
    least_share: Floats = np.zeros(0)  # Of the expected value.
    sensitivity: Floats = np.zeros(0)  # What a feature's evidence is multiplied by.
    applied: float = 1.0  # The sensitivity that the kernel has given to the whole entity.


def apply_rules(
    decision: Decision, verdict: Record, limits: FeatureLimits | None
) -> Evidence | None:
    """The evidence to report, unless the calendar excuses it or the limits suppress it."""
    for check, score in _proposers(decision, verdict["threshold"]):
        if evidence := _if_enough(check.explain(), score / verdict["threshold"], limits):
            verdict["score"] = score
            break
    else:  # Nothing is suppressed, since the evidence may yet grow.
        return None
    if decision.schedule.excuses(evidence):
        # Routine is not told, but it has a cooldown, since its tail would be no routine.
        decision.is_accepted, verdict["withheld"] = evidence.kind != "calendar", BY_CALENDAR
        return None
    # As for a count, nothing below 0 is expected of what has never been there.
    lowest = np.minimum(*map(check.envelope.absolute, (check.level.lowest, check.envelope.low)))
    expected = np.where(lowest >= 0, evidence.expected.clip(0), evidence.expected)
    evidence = evidence._replace(expected=expected)
    if limits is not None and evidence.kind != "frozen":  # That is no move, in no direction.
        evidence, ignored, too_small = _apply_limits(evidence, limits, enough=1.0)
        if not evidence.weights.any():
            decision.is_suppressed = True
            live(decision.suppressed)[:] = live(decision.cooldown.scope)[:] = ignored
            check.too_small(too_small)
            return None
    decision.is_accepted = True
    return evidence


def _proposers(decision: Decision, threshold: float) -> Iterator[tuple[Check, float]]:
    """The checks that are over their thresholds, the furthest first unless it gives way."""
    unit, checks = floats(decision.thresholds.values)[REFERENCE], decision.checks
    scores = (floats(decision.excesses)[:COUNT] * unit).astype(np.float32)
    first, second, *others = np.argsort(-scores, kind="stable")
    gives_way = checks[first].gives_way and checks[second].is_abrupt and scores[second] > threshold
    leader, *others = (second, first, *others) if gives_way else (first, second, *others)
    yield checks[leader], scores[leader]
    yield from ((checks[each], scores[each]) for each in others if scores[each] > threshold)


def _if_enough(evidence: Evidence, excess: float, limits: FeatureLimits | None) -> Evidence | None:
    """The evidence of the features at whose own sensitivity it is an alarm, if there are any."""
    if limits is None:
        return evidence
    weights = evidence.weights
    # The calendar's check keeps its own threshold in the kernel, and is never made more sensitive.
    applied = 1.0 if evidence.kind == "calendar" else limits.applied
    sensitivity = _padded(limits.sensitivity, len(weights), 1.0)
    if (sensitivity >= applied).all():
        return evidence
    own = excess * np.sqrt(weights / (weights.max() or 1.0))
    kept = weights * (own * sensitivity > applied)
    is_jointly = (sensitivity >= applied) & (weights >= NEAR_SHARE * weights.max())
    if not (kept.any() or is_jointly.any()):
        return None
    return evidence._replace(weights=np.where(sensitivity >= applied, weights, kept))


def _padded(values: NDArray[Any], length: int, fill: float = 0) -> NDArray[Any]:
    return np.pad(values, (0, length), constant_values=fill)[:length]


def apply_rules_as_published(
    model: Model, raw: Floats, verdict: Record, limits: FeatureLimits | None
) -> Evidence | None:
    """The paper's preset has one test, and weighs each feature by its squared residual."""
    tree = model.tree
    observed, residual = floats(tree.row.values), floats(tree.leaf_residual)
    expected, present = observed - residual, np.flatnonzero(live(tree.row.present))
    observed[present] = raw[present]  # Neither clipped nor rounded.
    spread = np.full(len(residual), np.sqrt(tree.nodes[tree.leaf]["noise"]), np.float64)
    back = model.glr.likeliest_onset()
    evidence = Evidence("residual", back, residual**2, observed, expected, spread)
    if limits is None:
        return evidence
    if not (sensed := _if_enough(evidence, verdict["score"] / verdict["threshold"], limits)):
        return None
    evidence = _apply_limits(sensed, limits, enough=np.inf)[0]
    return evidence if evidence.weights.any() else None


def _apply_limits(
    evidence: Evidence, limits: FeatureLimits, enough: float
) -> tuple[Evidence, Any, Any]:
    """The evidence of the features that matter. Its weights are 0 if those alone are no change.

    They are one if their highest weight is `enough`, or near the highest of all. It also returns
    two masks: the leading features that do not matter, and those of them that are only too small.
    """
    weights, half_move = evidence.weights, evidence.observed / 2 - evidence.expected / 2
    least, direction, share = (_padded(each, len(weights)) for each in limits[:3])
    least = np.fmax(least, share * np.nan_to_num(np.abs(evidence.expected)))
    right_way = half_move * direction >= 0
    kept = weights * (right_way & (np.abs(half_move) >= least / 2))
    ignored = (kept < weights) & (weights >= LEAST_WEIGHT * min(weights.max(), 1))
    kept *= kept.max() >= min(NEAR_SHARE * weights.max(), enough)
    return evidence._replace(weights=kept), ignored, ignored & right_way


def change_of(evidence: Evidence, glr: Glr, verdict: Record, row: int, timed: bool) -> Change:
    kind, back, weights, observed, expected, spread = evidence[:6]
    least = 2 * STILL_SPREAD * np.abs(observed / 2 - expected / 2) + np.finfo(float).tiny
    shares, spread = weights / (weights.sum() or 1.0), np.where(spread > 0, spread, least)
    numbers = np.column_stack([shares, observed, expected, spread])
    named = np.argsort(-weights, kind="stable")[: max(np.count_nonzero(weights), 1)]
    features = tuple(
        replace(Feature(j, *numbers[j].tolist()), partners=evidence.partners_of(j))
        for j in named[:MOST_FEATURES].tolist()
    )
    (seq, _, score, threshold, *_), (onset_seq, time) = verdict.item(), glr.mark(back)
    return Change(seq, onset_seq, kind, score, threshold, features, row, time if timed else None)
