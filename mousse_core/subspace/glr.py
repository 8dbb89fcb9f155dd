"""The windowed generalised likelihood ratio test for a shift in the mean of standardised evidence.

For each of the last `window` rows as a candidate onset k, the score is (S_t - S_k) / sqrt(t - k).
"""

import math
from functools import lru_cache

import numpy as np

from mousse_core.baseline.row import RowReader
from mousse_core.simd import Float32, Records, Vector, kernel, saved, scratch
from mousse_core.simd.linalg import fill
from mousse_core.simd.ops import hmax, live, maximum, scalars, splat, sqrt

MARK = np.dtype([("time", "<i8"), ("seq", "<u4")])  # The low bits of seq are enough in a window.

# Importing scipy's quadrature and root finder would add a third of a second to every start.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_BRACKET = (1.5, 37.0)  # The formula rises over this range, and exp(b²/2) stays finite.


class Glr(RowReader, name="glr"):
    """The candidate onsets lie in a ring."""

    null_count: float  # The null hypothesis, by which evidence is standardised.
    null_mean: float
    null_variance: float
    evidence: Float32  # The latest row's.
    tested: int  # Rows so far.
    lengths: Vector = saved("window")  # Rows since each onset, or 0 for none.
    sums: Vector = saved("window")  # The evidence since then.
    marks: Records = saved("window", dtype=MARK)
    scores: Vector = scratch("window")

    @kernel
    def add(self, evidence: float, two_sided: bool) -> float:
        """Let the row replace the oldest candidate, add its evidence, and return the best score."""
        lengths, sums, place = self.lengths, self.sums, self.tested % len(self.marks)
        self.tested += 1
        self.marks[place].seq, self.marks[place].time = self.counts.seq, self.row.time
        for j in range(len(lengths)):
            lengths[j] += lengths[j] > 0.0
        scalars(lengths)[place], scalars(sums)[place], best = 1.0, 0.0, splat(0.0)
        for j in range(len(lengths)):
            sums[j] += evidence * (lengths[j] > 0.0)
            scores = sums[j] / sqrt(maximum(lengths[j], 1.0))
            self.scores[j] = abs(scores) if two_sided else scores
            best = maximum(best, self.scores[j])
        return hmax(best)

    @kernel
    def reset(self) -> None:
        """Forget every candidate, so that the next alarm rests on new rows alone."""
        fill(self.lengths, 0.0)
        fill(self.sums, 0.0)

    def likeliest_onset(self) -> int:
        """How many rows before this one the best candidate lies."""
        opened = np.flatnonzero(live(self.lengths))
        newest_first = opened[np.argsort(live(self.lengths)[opened])]
        return int(np.argmax(live(self.scores)[newest_first])) if len(opened) else 0

    def mark(self, back: int) -> tuple[int, int]:
        """The seq and the time of the row so many before this one, or of the oldest known."""
        marks, tested, seq = self.marks, int(self.tested), int(self.counts.seq)
        mark = marks[(tested - 1 - min(back, len(marks) - 1, tested - 1)) % len(marks)]
        return seq - (seq - int(mark["seq"])) % 2**32, int(mark["time"])


def _overshoot(x: float) -> float:
    """Siegmund's correction for a sum's overshoot of the boundary, nu(x)."""
    half = x / 2
    below = 0.5 * (1 + math.erf(half / math.sqrt(2)))
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    return (below - 0.5) / half / (half * below + density)


def _run_length(b: float) -> float:
    points = (_NODES + 1) * b / 2
    integral = float(_WEIGHTS @ [x * _overshoot(x) ** 2 for x in points]) * b / 2
    return math.sqrt(2 * math.pi) * math.exp(b * b / 2) / (b * integral)


@lru_cache(maxsize=64)
def glr_threshold(arl: float) -> float:
    """The b at which independent Gaussian residuals give one false alarm in `arl` rows.

    This is the approximation of Siegmund and Venkatraman that the paper uses.

    >>> round(glr_threshold(10_000), 3)
    4.347
    """
    if not 1 < arl < math.inf:
        raise ValueError(f"arl must be a finite number above 1, not {arl!r}")
    low, high = _BRACKET
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if _run_length(middle) < arl else (low, middle)
    return low
