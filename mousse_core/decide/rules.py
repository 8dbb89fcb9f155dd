"""Turns a proposed alarm into a `Change`, or into none. Proposals are rare, so this is NumPy.

The ruling is left in the `Decision`, for the kernel to commit. A rule may keep state of its own.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.checks.base import LEAST_WEIGHT, Check, Evidence
from mousse_core.decide.decision import Decision
from mousse_core.decide.thresholds import COUNT, REFERENCE
from mousse_core.results import Change, Feature
from mousse_core.simd import Record
from mousse_core.simd.ops import Floats, floats, live
from mousse_core.subspace.glr import Glr
from mousse_core.subspace.model import Model

# Per feature, the least change that matters and its direction: 1 up, -1 down, 0 both.
Limits: TypeAlias = tuple[Floats, NDArray[np.integer[Any]]]

NEAR_SHARE = 0.5  # A feature with this share of the highest weight is as much the cause.
MOST_FEATURES = 10  # That a change names.
STILL_SPREAD = 0.005  # As a share of the move, the spread reported for a feature that had none.


def apply_rules(decision: Decision, verdict: Record, limits: Limits | None) -> Evidence | None:
    """The evidence to report, unless the calendar excuses it or the limits suppress it."""
    check, verdict["score"] = _proposer(decision, verdict["threshold"])
    evidence = check.explain()
    if decision.schedule.excuses(evidence):
        # Routine is not told, but it has a cooldown, since its tail would be no routine.
        decision.is_accepted = evidence.kind != "calendar"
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


def _proposer(decision: Decision, threshold: float) -> tuple[Check, float]:
    """The check that is furthest over its threshold, unless it gives way, and its score."""
    unit, checks = floats(decision.thresholds.values)[REFERENCE], decision.checks
    scores = (floats(decision.excesses)[:COUNT] * unit).astype(np.float32)
    first, second = np.argsort(-scores, kind="stable")[:2]
    gives_way = checks[first].gives_way and checks[second].is_abrupt and scores[second] > threshold
    return (checks[second], scores[second]) if gives_way else (checks[first], scores[first])


def apply_rules_as_published(model: Model, raw: Floats, limits: Limits | None) -> Evidence | None:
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
    evidence = _apply_limits(evidence, limits, enough=np.inf)[0]
    return evidence if evidence.weights.any() else None


def _apply_limits(evidence: Evidence, limits: Limits, enough: float) -> tuple[Evidence, Any, Any]:
    """The evidence of the features that matter. Its weights are 0 if those alone are no change.

    They are one if their highest weight is `enough`, or near the highest of all. It also returns
    two masks: the leading features that do not matter, and those of them that are only too small.
    """
    weights, half_move = evidence.weights, evidence.observed / 2 - evidence.expected / 2
    least, direction = (np.pad(each, (0, len(weights)))[: len(weights)] for each in limits)
    right_way = half_move * direction >= 0
    kept = weights * (right_way & (np.abs(half_move) >= least / 2))
    ignored = (kept < weights) & (weights >= LEAST_WEIGHT * min(weights.max(), 1))
    kept *= kept.max() >= min(NEAR_SHARE * weights.max(), enough)
    return evidence._replace(weights=kept), ignored, ignored & right_way


def change_of(evidence: Evidence, glr: Glr, verdict: Record, row: int, timed: bool) -> Change:
    kind, back, weights, observed, expected, spread = evidence
    least = 2 * STILL_SPREAD * np.abs(observed / 2 - expected / 2) + np.finfo(float).tiny
    shares, spread = weights / (weights.sum() or 1.0), np.where(spread > 0, spread, least)
    numbers = np.column_stack([shares, observed, expected, spread])
    named = np.argsort(-weights, kind="stable")[: max(np.count_nonzero(weights), 1)]
    features = tuple(Feature(j, *numbers[j].tolist()) for j in named[:MOST_FEATURES].tolist())
    (seq, _, score, threshold, *_), (onset_seq, time) = verdict.item(), glr.mark(back)
    return Change(seq, onset_seq, kind, score, threshold, features, row, time if timed else None)
