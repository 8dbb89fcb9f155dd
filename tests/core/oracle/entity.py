"""One entity under the default preset, and a row's way through it.

Call `observe`, and then `conclude` with the ruling on any alarm that it has proposed.

It takes no fixed threshold and no choice of views, and leaves out the guards against overflow.
"""

from typing import NamedTuple

import numpy as np

from mousse_core.seasonal.history import SLOT
from tests.core.oracle.baseline.peaks import ends_period
from tests.core.oracle.baseline.update import Baseline
from tests.core.oracle.decide.decision import Decision
from tests.core.oracle.seasonal.activity import Activity
from tests.core.oracle.seasonal.history import Seasonal
from tests.core.oracle.seasonal.slots import follow_clock
from tests.core.oracle.subspace.model import Model


class Verdict(NamedTuple):
    residual: float = 0.0
    score: float = 0.0
    threshold: float = 0.0

    @property
    def is_judged(self):
        return self.threshold > 0

    @property
    def is_proposed(self):
        return self.score > self.threshold


class Entity:
    def __init__(self, width, config):
        self.config, self.baseline, self.activity = config.resolved(), Baseline(width), Activity()
        self.seasonal = Seasonal(width, self.baseline)
        self.model = Model(width, self.baseline, self.config)
        self.decision = Decision(width, self.baseline, self.model, self.seasonal)

    def observe(self, values, clock=None):
        """`clock` is the local time in seconds."""
        model, decision, seasonal = self.model, self.decision, self.seasonal
        if clock is not None and seasonal.born is None and self.activity.needs_calendar:
            seasonal.born, seasonal.time = clock, clock - SLOT
        seasonal.is_in_use = False
        self.is_sparse = model.is_too_sparse(np.isfinite(values).sum())
        if self.is_sparse:
            return Verdict()
        self.baseline.observe(values)
        if clock is not None and model.tree:
            if seasonal.born is None:
                self.activity.count(clock)
            else:
                follow_clock(seasonal, self.activity.on_time(clock, seasonal.time))
        model.measure(values)
        decision.score()
        if not (model.is_measured or model.is_judged):
            return Verdict()
        decision.calibrate()
        residual = np.sqrt(model.fit.distance) if model.is_measured else 0.0
        return Verdict(residual, *decision.propose() if model.is_judged else ())

    def conclude(self, values, ruling=None):
        if self.is_sparse:
            return
        if self.model.is_judged:
            self.decision.commit(ruling)
        self._learn(values, was_proposed=ruling is not None)

    def _learn(self, values, was_proposed):
        baseline, model, decision = self.baseline, self.model, self.decision
        pace = 1.0 if baseline.cooldown.left else model.pace
        if model.is_measured:
            if not was_proposed:
                model.learn(pace)
            decision.thresholds.learn(decision.scores, restart=baseline.cooldown.is_halfway)
        baseline.learn(values, pace, model.absorbed())
        if ends_period(baseline.row.used):
            model.residuals.peaks.close()
            decision.end_period()
            baseline.end_period(self.config.arl)
        baseline.row.used += 1
        if baseline.row.used == self.config.warmup:
            model.initialise()
