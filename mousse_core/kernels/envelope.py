"""Each feature's latest values, and how far they lie outside the envelope of those before.

A ramp has almost no such gap, the envelope follows the noise of the moment, and a glitch has left
it after `BEFORE` values: there is no mean to poison. All is in the input's units, less an origin
that keeps a large offset from using up a float32.
"""

import math

from mousse_core.kernels.lanes import (
    LANES,
    Lanes,
    Numbers,
    entries,
    greater,
    largest,
    lesser,
    splat,
    where,
)
from mousse_core.kernels.memories import (
    CLEARLY_MORE,
    FAST_STEP,
    FEW_ROWS,
    GROWTH_LIMIT,
    MEMORY,
    OUTLYING,
    SMOOTH_STEP,
    YOUNG_ROWS,
)
from mousse_core.kernels.model import BEFORE, LASTING, Model
from mousse_core.kernels.presence import is_back, is_new
from mousse_core.kernels.row import Row
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined, kernel

WIDTH_STEP = 0.01
"""The usual width steadies a chance narrow envelope, and follows the noise within some hours."""

HUGE = 1e30
"""Values are clipped here, so that small multiples of them stay within float32."""

FAR_WIDTHS = 1e4
"""This many widths from its origin, a float32 still resolves the noise a hundredfold."""

RESOLUTION = 1e-7
"""What a float32 cannot tell apart, as a part of a value's size."""


@inlined
def read_levels(model: Model, row: Row, raw: Numbers, width: int) -> None:
    """Fill `row.level`, `row.repeated`, and the float32 `row.scale`."""
    level, repeated = entries(row.level), entries(row.repeated)
    origin, age = entries(model.tracks.origin), entries(model.tracks.age)
    scales, last = entries(row.scale), model.last
    for j in range(width // LANES, len(row.level)):
        row.level[j] = row.repeated[j] = row.scale[j] = splat(0.0)
    for j in range(width):  # Gaps come at random, so these loops must compile without branches.
        given, before = raw[j], last[j]
        repeated[j] = (given == before) & (age[j] != 0)
        last[j] = given if abs(given) < math.inf else before
    for j in range(width):
        first, kept = min(max(last[j], -HUGE), HUGE), origin[j]
        origin[j] = kept if age[j] else first
        level[j] = min(max(last[j] - origin[j], -HUGE), HUGE)
    for j in range(width):
        scales[j] = min(max(model.scale[j], 0.0), HUGE)


@inlined
def count(model: Model, j: int) -> Lanes:
    """How many values each feature's envelope has been given, with this row's."""
    return lesser(model.tracks.age[j], model.head.watched) + 1.0


@inlined
def resolution(model: Model, j: int) -> Lanes:
    return RESOLUTION * model.tracks.size[j] + TINY


@inlined
def bounds(model: Model, j: int) -> tuple[Lanes, Lanes]:
    latest = model.tracks.latest
    low = high = latest[LASTING][j]
    for back in range(LASTING + 1, LASTING + BEFORE):
        low, high = lesser(low, latest[back][j]), greater(high, latest[back][j])
    return low, high


@inlined
def admit(model: Model, row: Row, j: int) -> None:
    """Take a block's new values, and fill the row's envelope and gaps."""
    tracks, present = model.tracks, row.present[j]
    latest, back = tracks.latest, is_back(tracks, j, present)
    new = is_new(tracks, j, present)
    # A first level is the origin's rounding error, which must not count as a move from 0. And
    # what a feature was long ago says nothing of now.
    if largest(new + back) > 0:
        for place in range(LASTING + BEFORE):
            latest[place][j] = where(new + back, row.level[j], latest[place][j])
        tracks.lowest[j] = where(new, row.level[j], tracks.lowest[j])
        tracks.highest[j] = where(new, row.level[j], tracks.highest[j])
        tracks.held[j] = greater(tracks.held[j], back * YOUNG_ROWS)
        tracks.stepped[j] = greater(tracks.stepped[j], back)
    for place in range(LASTING + BEFORE - 1, 0, -1):
        latest[place][j] = where(present, latest[place - 1][j], latest[place][j])
    latest[0][j] = where(present, row.level[j], latest[0][j])

    low, high = bounds(model, j)
    value, second, third = latest[0][j], latest[1][j], latest[2][j]
    least, most = lesser(lesser(value, second), third), greater(greater(value, second), third)
    known = present * (count(model, j) > FEW_ROWS - 0.5)
    row.low[j], row.high[j], row.least[j], row.most[j] = low, high, least, most
    row.rising[j] = value > high
    row.gap[j] = known * greater(greater(value - high, low - value), 0.0)
    row.lasting_gap[j] = known * greater(greater(least - high, low - most), 0.0)

    median = greater(lesser(value, second), lesser(greater(value, second), third))
    row.departure[j] = value - tracks.fast[j]
    _learn_levels(model, row, j, lesser(greater(median, low), high))
    _learn_extent(model, row, j, known)


@inlined
def _learn_levels(model: Model, row: Row, j: int, inside: Lanes) -> None:
    """Both means stay within the envelope, so they have followed any step once that has."""
    tracks, present, low, high = model.tracks, row.present[j], row.low[j], row.high[j]
    fast = tracks.fast[j] + present * FAST_STEP * (inside - tracks.fast[j])
    smooth = tracks.smooth[j] + present * SMOOTH_STEP * (inside - tracks.smooth[j])
    tracks.fast[j] = lesser(greater(fast, low), high)
    tracks.smooth[j] = lesser(greater(smooth, low), high)


@inlined
def _learn_extent(model: Model, row: Row, j: int, known: Lanes) -> None:
    """The scale, which outvotes a wild first value, bounds the usual width and the size."""
    tracks, present, values = model.tracks, row.present[j], count(model, j)
    reach = where(present, CLEARLY_MORE * OUTLYING * row.scale[j], splat(HUGE))

    usual, width = tracks.usual_width[j], row.high[j] - row.low[j]
    width = where(usual, lesser(width, CLEARLY_MORE * usual), width)
    usual += (
        known * greater(1.0 / greater(values - FEW_ROWS + 1.0, 1.0), WIDTH_STEP) * (width - usual)
    )
    tracks.usual_width[j] = (usual > TINY) * lesser(usual, reach)

    size, own = tracks.size[j], abs(tracks.latest[0][j] + tracks.origin[j])
    own = where(size, lesser(own, GROWTH_LIMIT * size), own)
    size += present * (own - size) / lesser(values, MEMORY)
    is_wild = (values < BEFORE + LASTING) * (values > LASTING)
    tracks.size[j] = where(is_wild, lesser(size, own + reach), size)


@kernel
def move_far_origins(model: Model, row: Row, width: int) -> None:
    """A feature that now lies far from its origin takes its last value as the new one.

    Its envelope is hung from that value, so that a repeat of it leaves no gap of rounding error.
    """
    tracks, origin = model.tracks, entries(model.tracks.origin)
    for j in range(width):
        low = min(entries(row.low)[j], entries(row.least)[j])
        high = max(entries(row.high)[j], entries(row.most)[j])
        noise = max(high - low, entries(tracks.usual_width)[j])
        if max(low, -high) > FAR_WIDTHS * noise:
            before = float(origin[j])
            origin[j] = min(max(model.last[j], -HUGE), HUGE)
            shift, newest = origin[j] - before, entries(tracks.latest[0])[j]
            rest = min(max(model.last[j] - origin[j], -HUGE), HUGE)
            for place in range(LASTING + BEFORE):
                entries(tracks.latest[place])[j] = entries(tracks.latest[place])[j] - newest + rest
            for level in (
                tracks.fast,
                tracks.smooth,
                tracks.baseline,
                tracks.lowest,
                tracks.highest,
            ):
                entries(level)[j] -= shift
