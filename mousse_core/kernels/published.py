"""The paper's test: a two-sided GLR on the residual e_t, which alarms again after each reset."""

import math

from mousse_core.config import NULLS
from mousse_core.kernels import glr
from mousse_core.kernels.model import Model, Record
from mousse_core.kernels.vectors import TINY
from mousse_core.results import ALARM, OK
from mousse_core.simd.jit import kernel

ONLINE = NULLS.index("online")

ONLINE_MEMORY = 200.0
"""Residuals behind an online null: several windows, so that it cannot follow a change at once."""

LEAST_SPREAD = 1e-6
"""As a part of the null mean. Residuals that differ by less differ only by rounding."""


@kernel
def judge_as_published(
    model: Model, residual: float, time: int, rules: Record, verdict: Record
) -> None:
    head = model.head
    judged = head.used >= rules.first_judged and head.null_count >= 2
    if judged:
        variance = head.null_variance * head.null_count / (head.null_count - 1)
        spread = math.sqrt(variance) + LEAST_SPREAD * head.null_mean + TINY
        evidence = min(max((residual - head.null_mean) / spread, -1e15), 1e15)
        glr.open_onset(model.window, head, time)
        verdict.score = glr.add_evidence(model.window, evidence, True)
        verdict.threshold = rules.threshold
        verdict.status = ALARM if verdict.score >= verdict.threshold else OK
    if not judged or (rules.null == ONLINE and verdict.status == OK):
        head.null_count = min(head.null_count + 1, ONLINE_MEMORY) if judged else head.null_count + 1
        before = residual - head.null_mean
        head.null_mean += before / head.null_count
        square = before * (residual - head.null_mean)
        head.null_variance += (square - head.null_variance) / head.null_count
