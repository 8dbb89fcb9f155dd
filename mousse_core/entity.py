"""One entity's detector, and a row's way through it.

    scale -> forecast -> checks -> propose | apply the rules | commit -> learn

`observe` goes as far as the proposal. If it makes one, Python applies the rules before `conclude`
is called. Nothing is ever undone.
"""

from functools import lru_cache

from mousse_core.baseline import peaks
from mousse_core.baseline.cooldown import COOLDOWN_ROWS, HOLD_VALUES
from mousse_core.baseline.envelope import HUGE
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.update import Baseline
from mousse_core.checks import TABLE
from mousse_core.checks.relation import RelationCheck
from mousse_core.decide.decision import Decision
from mousse_core.results import OK, SPARSE, WARMING
from mousse_core.seasonal.activity import Activity
from mousse_core.seasonal.history import NO_CLOCK, Seasonal
from mousse_core.seasonal.slots import follow_clock
from mousse_core.simd import SCRATCH, Numbers, Record
from mousse_core.simd.ops import live
from mousse_core.simd.structs import FEATURES, fields_of
from mousse_core.state.layout import Layout
from mousse_core.subspace.learning import learn_tree
from mousse_core.subspace.model import Model
from mousse_core.subspace.published import PublishedTest
from mousse_core.template import Template


class Entity(RowReader, name="entity"):
    baseline: Baseline
    activity: Activity
    seasonal: Seasonal
    model: Model
    published: PublishedTest
    decision: Decision
    relation: RelationCheck
    template: Template

    def observe(self, raw: Numbers, clock: int, has_calendar: bool, verdict: Record) -> None:
        """Set `row.length` and `row.time` first."""
        counts, model, decision = self.counts, self.model, self.decision
        decision.is_proposed = decision.is_accepted = decision.is_suppressed = False
        verdict.seq, verdict.status, self.seasonal.is_in_use = counts.seq, WARMING, False
        verdict.residual = verdict.score = verdict.threshold = 0.0
        verdict.withheld = 0
        verdict.observed = self.baseline.scaling.standardise(raw, self.row.length)
        if model.is_too_sparse(verdict.observed):
            verdict.status = SPARSE
            return
        counts.width = max(counts.width, self.row.length)
        if self.parameters.paper:
            self.row.count_features()
        else:
            self.baseline.observe(raw)
            if clock != NO_CLOCK and model.tree.leaves > 0:
                if has_calendar:
                    due = self.activity.on_time(clock, self.seasonal.time)
                    self.template.follow(due)
                    follow_clock(self.seasonal, due)
                else:
                    self.activity.count(clock)
        model.measure(raw)
        verdict.residual = model.residual
        if self.parameters.paper:
            self._propose_as_published(verdict)
            return
        decision.score()
        if model.is_measured or model.is_judged():
            decision.calibrate()
        if model.is_judged():
            verdict.status = OK
            decision.propose(verdict)

    def _propose_as_published(self, verdict: Record) -> None:
        if self.model.is_measured and self.published.is_armed():
            verdict.score = self.published.score(self.model.residual)
            verdict.threshold, verdict.status = self.decision.limit, OK
            self.decision.is_proposed = verdict.score >= verdict.threshold

    def conclude(self, raw: Numbers, verdict: Record) -> None:
        if verdict.status != SPARSE:
            if self.parameters.paper and self.decision.is_proposed:
                self.model.glr.reset()
            elif not self.parameters.paper and self.model.is_judged():
                self.decision.commit()
            self._learn(raw)
        verdict.leaves = self.model.tree.leaves
        self.counts.seq += 1

    def _learn(self, raw: Numbers) -> None:
        counts, model, decision = self.counts, self.model, self.decision
        paper = self.parameters.paper
        pace = model.pace() if decision.cooldown.left == 0 else 1.0
        if model.is_measured:
            if paper or not decision.is_proposed:  # By default the tree is spared such a row.
                learn_tree(model.tree, pace)
            if paper:
                self.published.learn(model.residual, decision.is_proposed)
            else:
                decision.thresholds.learn(decision.enabled_scores, decision.cooldown.is_halfway())
        if not paper:
            self.row.count_features()
            self.baseline.scaling.learn(raw, pace)
            self.baseline.level.learn()
            if peaks.ends_period(counts.checked):
                peaks.close_all(model.residuals.peaks)
                decision.end_period()
                self.baseline.end_period()
            counts.checked += 1
        counts.used += 1
        if counts.used == self.parameters.warmup:
            model.sample.initialise_tree()

    def start_anew(self, time: int) -> None:
        """Carry on as another entity. As after a reported step, the baseline follows its level."""
        glr, cooldown, self.counts.seq = self.model.glr, self.decision.cooldown, 0
        live(glr.marks)[:], live(glr.lengths)[:], live(glr.sums)[:] = (time, 0), 0, 0
        if not self.parameters.paper:
            cooldown.left, cooldown.alarmed = COOLDOWN_ROWS + 1, self.counts.used
            live(cooldown.held)[:], live(cooldown.stepped)[:] = HOLD_VALUES, 1
            live(cooldown.reported)[:], live(cooldown.untold)[:] = HUGE, 0
            self.baseline.excursion.start_anew()
            self.relation.start_anew()


@lru_cache(64)
def layout_of(paper: bool, **sizes: int) -> Layout:
    """`sizes` are those that shapes name. The paper's preset saves only two arrays by feature."""
    fields, kept = fields_of(Entity), ("counts.age", "tree.vectors")
    large = [each for each in fields if each.region != SCRATCH and FEATURES in each.shape]
    used = [each for each in fields if not paper or each not in large or each.name in kept]
    return Layout.of(used, sizes, [check.name for check in TABLE])
