"""The windowed generalised likelihood ratio test for a shift in the mean of standardised evidence.

For each of the last `window` rows as a candidate onset k, the score is (S_t - S_k) / sqrt(t - k).
"""

from mousse_core.kernels.lanes import entries, greater, largest, root, splat
from mousse_core.kernels.model import Record, Window
from mousse_core.kernels.vectors import fill
from mousse_core.simd.jit import inlined


@inlined
def open_onset(window: Window, head: Record, time: int) -> None:
    """Let the current row replace the oldest candidate."""
    place = head.tested % len(window.marks)
    head.tested += 1
    mark = window.marks[place]
    mark.seq, mark.time = head.seen, time
    for j in range(len(window.lengths)):
        window.lengths[j] += window.lengths[j] > 0.0  # A place never opened stays at 0.
    entries(window.lengths)[place], entries(window.sums)[place] = 1.0, 0.0


@inlined
def add_evidence(window: Window, evidence: float, two_sided: bool) -> float:
    """Add the current row's evidence to every candidate's sum and score, and return the best."""
    best = splat(0.0)
    for j in range(len(window.sums)):
        window.sums[j] += evidence * (window.lengths[j] > 0.0)
        scores = window.sums[j] / root(greater(window.lengths[j], 1.0))
        window.scores[j] = abs(scores) if two_sided else scores
        best = greater(best, window.scores[j])
    return largest(best)


@inlined
def reset(window: Window) -> None:
    """Forget every candidate, so that the next alarm rests on new rows alone."""
    fill(window.lengths, 0.0)
    fill(window.sums, 0.0)
