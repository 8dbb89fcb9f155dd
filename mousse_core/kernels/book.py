"""The one notion of habit: the highest finished episodes of a statistic.

A book is `depth` vectors of entries, highest first, and one more for the peak of the episode in
progress. An episode enters only when it is over, so a change never hides itself, and however long
or large it was it is one entry. The yardstick is entry `HABIT`: three incidents change nothing,
and a fourth repeat is routine, whatever its size.
"""

from mousse_core.kernels.lanes import Lanes, Stack, greater, lesser, splat, where
from mousse_core.kernels.memories import CLEARLY_MORE
from mousse_core.simd.jit import inlined

REPEATS = 4
"""What has happened this often is a habit."""

HABIT = REPEATS - 1

TURN_ROWS = 16
"""Books are turned this often. An episode is over once a whole turn has not raised its peak."""

FADE_ROWS = 100_000.0
"""A feature's habits fade over this many rows: ten weeks of minutes, so weekly ones hold."""


@inlined
def is_turn(rows: int) -> bool:
    """A young entity turns faster, so that its books are full by the time that they are needed."""
    return rows % (TURN_ROWS if rows >= REPEATS * TURN_ROWS else TURN_ROWS // REPEATS) == 0


@inlined
def note(book: Stack, depth: int, j: int, value: Lanes) -> None:
    """The peak is positive if it rose since the last turn, and negated otherwise."""
    peak = book[depth][j]
    book[depth][j] = where(value > abs(peak), value, peak)


@inlined
def turn(book: Stack, depth: int, j: int, level: Lanes, slide: Lanes, fade: float) -> None:
    """Enter an episode that is over, unless the statistic's `level` is still near its peak.

    Every entry moves `slide` of the way to the one below, and `fade` of the way to 0.
    """
    peak = book[depth][j]
    over = (peak < 0.0) * (1.0 - (CLEARLY_MORE * level > abs(peak)))
    entry = over * abs(peak)
    book[depth][j] = (over - 1.0) * abs(peak)
    for rank in range(depth):
        below = book[rank + 1][j] if rank + 1 < depth else splat(0.0)
        kept = (book[rank][j] + slide * (below - book[rank][j])) * (1.0 - fade)
        book[rank][j], entry = greater(kept, entry), lesser(kept, entry)


@inlined
def least_known(book: Stack, j: int) -> Lanes:
    """The habit or, until there is one, the lowest entry."""
    least = book[0][j]
    for rank in range(1, REPEATS):
        least = where(book[rank][j], book[rank][j], least)
    return least
