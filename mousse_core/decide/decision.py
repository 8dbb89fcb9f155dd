"""Runs the checks, proposes an alarm, and commits what the rules have made of it."""
# ruff: noqa: SIM113  `literal_unroll` cannot be enumerated.

from numba import literal_unroll

from mousse_core.baseline import peaks
from mousse_core.baseline.cooldown import COOLDOWN_ROWS, HOLD_VALUES, Cooldown
from mousse_core.baseline.row import RowReader
from mousse_core.checks import TABLE
from mousse_core.checks.base import Check
from mousse_core.config import Config
from mousse_core.decide.schedule import Schedule
from mousse_core.decide.thresholds import COUNT, REFERENCE, Thresholds
from mousse_core.results import BY_COOLDOWN
from mousse_core.simd import SCRATCH, Numbers, Record, Vector, kernel, scratch
from mousse_core.simd.linalg import fill
from mousse_core.simd.ops import hsum, live, maximum, scalars, splat
from mousse_core.state.layout import CHECKS
from mousse_core.subspace.glr import glr_threshold
from mousse_core.subspace.model import Model


class Decision(RowReader, name="decision", region=SCRATCH):
    checks: tuple[Check, ...] = TABLE  # type: ignore[assignment]
    thresholds: Thresholds
    schedule: Schedule
    cooldown: Cooldown
    model: Model
    enabled: Numbers = scratch(CHECKS)  # 1 for each check whose view is on.
    limit: float  # What an excess must pass. It is 1, unless the threshold is fixed.
    scores: Numbers = scratch(CHECKS)
    enabled_scores: Vector = scratch(CHECKS)
    excesses: Numbers = scratch(CHECKS)
    is_proposed: bool
    # What the rules have made of a proposal:
    is_accepted: bool
    is_suppressed: bool
    suppressed: Vector  # 1 for each feature whose move does not matter.

    def configure(self, config: Config) -> None:
        views, fixed = config.resolved().views or (), config.threshold
        live(self.enabled)[:COUNT] = [check.view in views for check in TABLE]
        self.limit = fixed or (glr_threshold(config.arl) if config.preset == "paper" else 1.0)

    @kernel
    def score(self) -> None:
        checks, index = self.checks, 0
        for check in literal_unroll(checks):
            self.scores[index] = score = check.score()
            scalars(self.enabled_scores)[index] = score * self.enabled[index]
            index += 1

    def calibrate(self) -> None:
        is_due = peaks.ends_period(self.counts.checked) or self.cooldown.left == 1
        if is_due or self.thresholds.arl != self.parameters.arl:
            self.thresholds.set()

    def propose(self, verdict: Record) -> None:
        """The score is that of the check nearest its threshold, on the GLR's scale."""
        checks, index, nearest = self.checks, 0, 0.0
        for check in literal_unroll(checks):
            excess = check.excess(self.scores[index], self._ratio(index), self.limit)
            self.excesses[index] = excess = excess * self.enabled[index]
            nearest, index = max(nearest, excess), index + 1
        unit = scalars(self.thresholds.values)[REFERENCE]
        verdict.score, verdict.threshold = nearest * unit, self.limit * unit
        verdict.withheld = BY_COOLDOWN if self.cooldown.left > 0 else 0
        self.is_proposed = verdict.score > verdict.threshold
        if self.is_proposed:  # The rules write only as far as the entity's width.
            fill(self.suppressed, 0.0)
            fill(self.cooldown.scope, 0.0)

    def _ratio(self, index: int) -> float:
        threshold = scalars(self.thresholds.values)[index]
        return scalars(self.enabled_scores)[index] / threshold if threshold > 0 else 0.0

    def commit(self) -> None:
        if self.is_suppressed:
            self._suppress()
        elif self.is_accepted:
            self.cooldown.left, self.cooldown.alarmed = COOLDOWN_ROWS + 1, self.counts.used
        if self.cooldown.left > 0:
            self._cool_down()

    @kernel
    def _suppress(self) -> None:
        """Nobody is told, so the other features must be watched as well as before.

        There is no cooldown. The features leave the subspace model, whose fit they would bend,
        while their baseline follows them.
        """
        cooldown, exclusion, was_fitted = self.cooldown, self.counts.exclusion, splat(0.0)
        for j in range(self.blocks):
            exclusion[j] = maximum(exclusion[j], self.suppressed[j] * HOLD_VALUES)
            was_fitted += self.suppressed[j] * self.row.fitted[j]
        if hsum(was_fitted) > 0:  # The GLR's latest evidence is theirs.
            self.model.glr.reset()
        cooldown.since = 0
        self.row.choose_fitted()
        self._hold()
        for j in range(self.blocks):
            cooldown.reported[j] *= 1.0 - self.suppressed[j]

    @kernel
    def _cool_down(self) -> None:
        """One row of a cooldown, that of the alarm included."""
        cooldown, checks, index = self.cooldown, self.checks, 0
        cooldown.left, cooldown.since = cooldown.left - 1, self.counts.used - cooldown.alarmed
        for check in literal_unroll(checks):
            check.cool_down(self.scores[index], self._ratio(index) / self.limit)
            index += 1
        fill(cooldown.scope, 1.0)
        self._hold()

    @kernel
    def _hold(self) -> None:
        checks = self.checks
        for check in literal_unroll(checks):
            check.hold()

    @kernel
    def end_period(self) -> None:
        checks = self.checks
        for check in literal_unroll(checks):
            check.end_period()
