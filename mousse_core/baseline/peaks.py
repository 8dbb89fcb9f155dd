"""Top-k peaks: the highest finished episodes of a statistic, for each feature.

Peaks are a stack of `depth` vectors, highest first, and one more for the episode in progress. An
episode enters only when it is over, so a change never hides itself, and however long or large it
was it is one entry. The fourth highest is the routine level: three incidents change nothing, and a
fourth repeat is routine. Entries expire at one in `arl` rows, so that holds only for what comes
more often than a false alarm would.
"""

from mousse_core.simd import Simd, Stack, inlined, kernel
from mousse_core.simd.ops import maximum, minimum, splat, where

DEPTH = 4  # What has happened this often is routine.
ROUTINE = DEPTH - 1  # The index of the routine level.
PERIOD = 16  # Rows. An episode is over once a whole period has not raised its peak...
OVER_RATIO = 2.0  # ...and the statistic has fallen to this many times less.
FADE = PERIOD / 100_000  # For each period. Ten weeks of minutes, so that weekly routine holds.
# When an entry expires, the lowest falls to this share. Routine that goes on is still within the
# checks' floors then, and soon makes up for it.
EXPIRY_SHARE = 0.7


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


@inlined
def enter(peaks: Stack, depth: int, j: int, entry: Simd) -> None:
    """For episodes whose end is known. Their stack needs no place for one in progress."""
    for rank in range(depth):
        peaks[rank][j], entry = maximum(peaks[rank][j], entry), minimum(peaks[rank][j], entry)


@inlined
def end(peaks: Stack, depth: int, j: int, fade: float) -> None:
    """End the episode in progress, whatever the statistic is doing."""
    peaks[depth][j] = 0.0 - abs(peaks[depth][j])
    close(peaks, depth, j, splat(0.0), splat(0.0), fade)


@kernel
def close_all(peaks: Stack) -> None:
    """`close` for every feature, for peaks of the usual depth whose episodes are brief."""
    for j in range(len(peaks[0])):
        close(peaks, DEPTH, j, splat(0.0), splat(0.0), FADE)


@inlined
def expire(peaks: Stack, depth: int, rows: int, arl: float) -> None:
    """Call at the end of each period. The highest entry goes, once the peaks could have filled."""
    if rows >= max(ROUTINE * arl, DEPTH * PERIOD) and rows % max(arl, PERIOD) < PERIOD:
        _drop_highest(peaks, depth)


@kernel
def _drop_highest(peaks: Stack, depth: int) -> None:
    for j in range(len(peaks[0])):
        for rank in range(depth - 1):
            peaks[rank][j] = peaks[rank + 1][j]
        peaks[depth - 1][j] *= EXPIRY_SHARE


@inlined
def least_known(peaks: Stack, j: int) -> Simd:
    """The routine level or, until there is one, the lowest entry."""
    least = peaks[0][j]
    for rank in range(1, DEPTH):
        least = where(peaks[rank][j], peaks[rank][j], least)
    return least
