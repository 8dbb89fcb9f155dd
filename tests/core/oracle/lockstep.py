"""Runs a detector and the oracle side by side, and compares all that they make of each row."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from mousse_core import Detector, bank
from mousse_core.baseline.cooldown import Cooldown
from mousse_core.decide.rules import apply_rules
from mousse_core.simd.ops import floats
from tests.core.oracle.decide.decision import Ruling
from tests.core.oracle.entity import Entity
from tests.core.oracle.seasonal.deviation import expected_range

RTOL, ATOL = 5e-3, 1e-3


class Proposal(NamedTuple):
    seq: int
    check: str  # The one furthest over its threshold.
    ruling: Ruling
    is_missed_peak: bool


@dataclass
class Comparison:
    """For each quantity, a list of its seq, the kernels' numbers and the oracle's."""

    oracle: Entity
    quantities: dict = field(default_factory=lambda: defaultdict(list))
    proposals: list = field(default_factory=list)

    def add(self, name, seq, kernels, oracle):
        self.quantities[name].append((seq, kernels, oracle))

    def columns(self, name):
        return (np.array(column, float) for column in zip(*self.quantities[name], strict=True))

    def differences(self):
        """A line for each quantity that ever differs, at the first row where it does."""
        found = []
        for name in self.quantities:
            seqs, ours, theirs = self.columns(name)
            close = np.isclose(ours, theirs, RTOL, ATOL, equal_nan=True).reshape(len(seqs), -1)
            for k in np.flatnonzero(~close.all(axis=1))[:1]:
                found.append((seqs[k], f"{name}: kernels {ours[k]}, oracle {theirs[k]}"))
        return [f"row {seq:.0f}, {line}" for seq, line in sorted(found)]


def compare(rows, times=None, **settings):
    """The oracle is handed the detector's ruling on each alarm that is proposed."""
    detector, ruled = Detector(residual_vector=True, **settings), {}
    comparison = Comparison(Entity(rows.shape[1], detector.config))

    note_untold = Cooldown.note_untold

    def record_ruling(decision, verdict, limits):
        score, loose_before = float(verdict["score"]), _loose_until(decision)
        with patch.object(Cooldown, "note_untold", autospec=True, side_effect=note_untold) as noted:
            evidence = apply_rules(decision, verdict, limits)
        too_small = noted.call_args.args[1] if noted.called else []
        ruling = _ruling(decision, rows.shape[1], loose_before, too_small)
        ruled[int(verdict["seq"])] = score, ruling
        return evidence

    with patch.object(bank, "apply_rules", record_ruling):
        for seq, values in enumerate(rows):
            time = None if times is None else times[seq : seq + 1]
            result = detector.update_many(values[None], time)
            score, ruling = ruled.get(seq, (result.score[0], None))
            clock = None if time is None or np.isnat(time[0]) else int(time[0].astype("int64"))
            verdict = comparison.oracle.observe(values, clock)

            comparison.add(
                "verdict", seq, (result.residual[0], score, result.threshold[0]), verdict
            )
            comparison.add("proposed", seq, ruling is not None, verdict.is_proposed)
            if verdict.is_judged and result.threshold[0]:
                entity = detector._bank._entity(0)
                _compare_checks(comparison, seq, entity.decision, ruling)
                _compare_proof(comparison, seq, entity)
                _compare_vectors(comparison, seq, result)
                by_calendar = np.array(expected_range(comparison.oracle.seasonal))
            comparison.oracle.conclude(values, ruling)
            if verdict.is_judged and result.threshold[0]:
                _compare_ranges(comparison, seq, result, by_calendar)
            tree = comparison.oracle.model.tree
            comparison.add("leaves", seq, result.leaves[0], len(tree.leaves) if tree else 0)
    return comparison


def _compare_checks(comparison, seq, ours, ruling):
    """Every check counts, and not only the one that is nearest its threshold."""
    theirs = comparison.oracle.decision
    columns = zip(
        theirs.checks,
        zip(
            floats(ours.scores), floats(ours.thresholds.values), floats(ours.excesses), strict=False
        ),
        zip(theirs.scores, theirs.thresholds.values, theirs.excesses, strict=True),
        strict=False,  # The kernels' vectors are padded.
    )
    for name, kernels, oracle in columns:
        comparison.add(f"{name}'s score, threshold and excess", seq, kernels, oracle)
    if ruling:
        name, calendar = list(theirs.checks)[theirs.excesses.argmax()], theirs.checks["calendar"]
        missed = name == "calendar" and calendar.is_missed[np.abs(calendar.ratios).argmax()]
        comparison.proposals.append(Proposal(seq, name, ruling, bool(missed)))


def _compare_proof(comparison, seq, entity):
    """What the calendar only compares with a limit, where a small error would seldom show."""
    oracle = comparison.oracle
    comparison.add("activity", seq, float(entity.activity.busy), oracle.activity.busy)
    if oracle.seasonal.is_in_use and entity.seasonal.is_in_use:
        for name in ("origin", "error", "outlying", "gain", "hit"):
            theirs = getattr(oracle.seasonal, name).copy()
            ours = np.pad(floats(getattr(entity.seasonal, name)), (0, len(theirs)))[: len(theirs)]
            comparison.add(f"the calendar's {name}", seq, ours, theirs)


def _compare_vectors(comparison, seq, result):
    """They are in the input's units, so each is measured from the location and in scales."""
    oracle = comparison.oracle
    scaling = oracle.baseline.scaling
    unit = np.where(scaling.scale > 0, scaling.scale, 1)
    ours, theirs = result.residual_vector[0], oracle.model.residual_vector()
    comparison.add("residual vector", seq, ours / unit, theirs / unit)


def _compare_ranges(comparison, seq, result, by_calendar):
    scaling = comparison.oracle.baseline.scaling
    unit = np.where(scaling.scale > 0, scaling.scale, 1)
    by_partners = comparison.oracle.decision.checks["relation"].expected_range()
    theirs = np.where(np.isnan(by_partners), by_calendar, by_partners)
    ours = np.array(result.band)[:, 0] if result.band else np.full((2, len(unit)), np.nan)
    ranges = (np.array([ours, theirs]) - scaling.location) / unit
    comparison.add("expected range", seq, *ranges)


def _loose_until(decision):
    seasonal = decision.schedule.seasonal
    return int(seasonal.loose_until) if seasonal.is_in_use else None


def _ruling(decision, width, loose_before, too_small):
    suppressed, scope, untold = (
        np.pad(floats(mask), (0, width))[:width] > 0
        for mask in (decision.suppressed, decision.cooldown.scope, too_small)
    )
    loose_until = _loose_until(decision)
    return Ruling(
        bool(decision.is_accepted),
        bool(decision.is_suppressed),
        suppressed,
        may_grow=suppressed & ~scope,
        untold=untold,
        loose_until=None if loose_until == loose_before else loose_until,
    )
