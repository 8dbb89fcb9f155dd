"""The paper's test: a two-sided GLR on the residual e_t, which alarms again after each reset."""

import math

from mousse_core.config import NULLS
from mousse_core.simd import Struct
from mousse_core.simd.ops import TINY
from mousse_core.subspace.glr import Glr

ONLINE = NULLS.index("online")
ONLINE_MEMORY = 200.0  # Residuals behind an online null: so many that it cannot follow a change.
LEAST_SPREAD = 1e-6  # As a share of the null mean. Residuals closer than this differ by rounding.


class PublishedTest(Struct, name="published"):
    glr: Glr

    def is_armed(self) -> bool:
        glr = self.glr
        return glr.counts.used >= glr.parameters.first_judged and glr.null_count >= 2

    def score(self, residual: float) -> float:
        glr = self.glr
        variance = glr.null_variance * glr.null_count / (glr.null_count - 1)
        spread = math.sqrt(variance) + LEAST_SPREAD * glr.null_mean + TINY
        return glr.add(min(max((residual - glr.null_mean) / spread, -1e15), 1e15), True)

    def learn(self, residual: float, alarmed: bool) -> None:
        glr, armed, before = self.glr, self.is_armed(), residual - self.glr.null_mean
        if not armed or (glr.parameters.null == ONLINE and not alarmed):
            glr.null_count = min(glr.null_count + 1, ONLINE_MEMORY if armed else math.inf)
            glr.null_mean += before / glr.null_count
            square = before * (residual - glr.null_mean)
            glr.null_variance += (square - glr.null_variance) / glr.null_count
