"""Top-k peaks: the highest finished episodes of a statistic, for each feature.

Peaks are a stack of `depth` vectors, highest first, and one more for the episode in progress. An
episode enters only when it is over, so a change never hides itself, and however long or large it
was it is one entry. The fourth highest is the routine level: three incidents change nothing, and a
fourth repeat is routine.
"""

from mousse_core.simd import Simd, Stack, inlined, kernel
from mousse_core.simd.ops import maximum, minimum, splat, where

DEPTH = 4  # What has happened this often is routine.
ROUTINE = DEPTH - 1  # The index of the routine level.
PERIOD = 16  # Rows. An episode is over once a whole period has not raised its peak...
OVER_RATIO = 2.0  # ...and the statistic has fallen to this many times less.
FADE = PERIOD / 100_000  # For each period. Ten weeks of minutes, so that weekly routine holds.


@inlined
def ends_period(rows: int) -> bool:
    """A young entity has shorter periods, so that its peaks are full when they are needed."""
    return rows % (PERIOD if rows >= DEPTH * PERIOD else PERIOD // DEPTH) == 0


@inlined
def note(peaks: Stack, depth: int, j: int, value: Simd) -> None:
    """The peak in progress is positive if it rose in this period, and negated otherwise."""
    peak = peaks[depth][j]
    peaks[depth][j] = where(value > abs(peak), value, peak)


@inlined
def close(peaks: Stack, depth: int, j: int, level: Simd, slide: Simd, fade: float) -> None:
    """End a period. `level` is the statistic now.

    Every entry moves `slide` of the way to the one below, and `fade` of the way to 0.
    """
    peak = peaks[depth][j]
    over = (peak < 0.0) * (1.0 - (OVER_RATIO * level > abs(peak)))
    entry = over * abs(peak)
    peaks[depth][j] = (over - 1.0) * abs(peak)
    for rank in range(depth):
        below = peaks[rank + 1][j] if rank + 1 < depth else splat(0.0)
        kept = (peaks[rank][j] + slide * (below - peaks[rank][j])) * (1.0 - fade)
        peaks[rank][j], entry = maximum(kept, entry), minimum(kept, entry)


@kernel
def close_all(peaks: Stack) -> None:
    """`close` for every feature, for peaks of the usual depth whose episodes are brief."""
    for j in range(len(peaks[0])):
        close(peaks, DEPTH, j, splat(0.0), splat(0.0), FADE)


@inlined
def least_known(peaks: Stack, j: int) -> Simd:
    """The routine level or, until there is one, the lowest entry."""
    least = peaks[0][j]
    for rank in range(1, DEPTH):
        least = where(peaks[rank][j], peaks[rank][j], least)
    return least
