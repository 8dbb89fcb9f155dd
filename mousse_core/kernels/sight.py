"""Sudden moves of one feature: its gap from its envelope, over the yardstick of its own habit.

jump   The latest value lies far outside.
step   So do the latest three, in their own units or as a share of the level that was lost.
still  Three values of a feature that has hardly ever moved, and so has no yardstick.
"""

from mousse_core.kernels import book
from mousse_core.kernels.book import HABIT, REPEATS
from mousse_core.kernels.envelope import count, resolution
from mousse_core.kernels.lanes import Lanes, greater, lesser, splat, where
from mousse_core.kernels.memories import CLEARLY_MORE, SMALL_SHARE, YOUNG_ROWS
from mousse_core.kernels.model import JUMP, STEP, STILL, Model
from mousse_core.kernels.row import Row
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined

JUMP_WIDTHS = 0.5
"""A jump's yardstick is at least this much of the envelope: what Gaussian noise comes to."""

STEP_OF_JUMP = 0.35
"""A step's is at least this much of the habitual jump, or three spikes in a row would be one."""

FALL_WIDTHS = 0.15
"""A fall's is at least this much of the envelope, or a small count would fall to 0 by chance."""

PAD_SHARE = 0.05
"""This much of a feature's size is added to a level before dividing by it."""

MOST_RATIO = 1e4
"""Keeps the ratio to a yardstick of next to nothing finite."""


@inlined
def is_watched(model: Model, row: Row, j: int) -> Lanes:
    return row.present[j] * (count(model, j) > YOUNG_ROWS + 0.5)


@inlined
def local_width(model: Model, row: Row, j: int) -> Lanes:
    return greater(row.high[j] - row.low[j], model.tracks.usual_width[j])


@inlined
def habitual_jump(model: Model, row: Row, j: int) -> Lanes:
    """In the direction that the feature has just gone."""
    books = model.books
    return where(row.rising[j], books.jumps_up[HABIT][j], books.jumps_down[HABIT][j])


@inlined
def _ratio(move: Lanes, yardstick: Lanes, least: Lanes) -> Lanes:
    return lesser(move / greater(yardstick, least), MOST_RATIO)


@inlined
def measure_moves(model: Model, row: Row, j: int) -> None:
    """Fill a block's ratios for the three tests, and note its gaps in the books."""
    tracks, books, rising = model.tracks, model.books, row.rising[j]
    gap, lasting, width = row.gap[j], row.lasting_gap[j], row.high[j] - row.low[j]
    local, least, habit = (
        local_width(model, row, j),
        resolution(model, j),
        habitual_jump(model, row, j),
    )
    watched, pad = is_watched(model, row, j), PAD_SHARE * tracks.size[j] + TINY
    still = (1.0 - (width > 0.0)) * (1.0 - (habit > 0.0))
    trust = watched * (1.0 - still) / (1.0 + YOUNG_ROWS / count(model, j))

    known = where(
        rising, book.least_known(books.jumps_up, j), book.least_known(books.jumps_down, j)
    )
    row.ratios[JUMP][j] = trust * _ratio(gap, greater(known, JUMP_WIDTHS * local), least)
    row.ratios[STILL][j] = watched * still * lesser(lasting / pad, 1.0)

    usual = where(rising, books.steps_up[HABIT][j], books.steps_down[HABIT][j])
    step = _ratio(
        lasting, greater(greater(usual, STEP_OF_JUMP * habit), SMALL_SHARE * local), least
    )
    # An outage at night is small beside the day's steps, and still takes all that there was.
    falling = (1.0 - rising) * (1.0 - (lesser(row.low[j], row.least[j]) + tracks.origin[j] < 0.0))
    now = abs(row.most[j] + tracks.origin[j])
    fall = falling * lesser(lasting / (now + pad), MOST_RATIO)
    usual_fall = greater(books.falls[HABIT][j], SMALL_SHARE)
    step = trust * greater(
        step, lesser(fall / usual_fall, _ratio(lasting, FALL_WIDTHS * width, least))
    )
    lowest = greater(tracks.lowest[j] + tracks.origin[j], 0.0)
    collapse = trust * falling * _ratio(lowest, now + least, least)
    _find_news(model, row, j, step, collapse)

    book.note(books.jumps_up, REPEATS, j, gap * rising)
    book.note(books.jumps_down, REPEATS, j, gap * (1.0 - rising))
    book.note(books.steps_up, REPEATS, j, lasting * rising)
    book.note(books.steps_down, REPEATS, j, lasting * (1.0 - rising))
    book.note(books.falls, REPEATS, j, fall)


@inlined
def _find_news(model: Model, row: Row, j: int, step: Lanes, collapse: Lanes) -> None:
    """Fill the ratio of a step, whether that is news, and the ratio of one beyond all before.

    A feature that has just been reported is news only if it goes clearly further, or turns round
    and goes beyond all before. While the entity rests, a step must also be steady, as a feature
    that has turned erratic is not. `collapse` is how many times its level a feature's lowest was.
    """
    tracks, lasting = model.tracks, row.lasting_gap[j]
    scatter = (row.most[j] - row.least[j]) if model.head.rest > 0 else splat(0.0)
    news = lasting > CLEARLY_MORE * greater(tracks.reported[j], scatter)
    short = where(row.rising[j], row.least[j] < tracks.highest[j], row.most[j] > tracks.lowest[j])
    unheld = (lasting > 0.0) * (1.0 - (tracks.held[j] > 0.0))
    turned = (tracks.told[j] * (0.5 - row.rising[j]) > 0.0) * (lasting > CLEARLY_MORE * scatter)
    record = greater(step * greater(news, turned), collapse * greater(unheld, turned))
    row.record[j] = (1.0 - short) * record
    row.news[j] = step * news
    row.ratios[STEP][j] = greater(step, row.record[j])
    tracks.lowest[j] = lesser(tracks.lowest[j], row.low[j])
    tracks.highest[j] = greater(tracks.highest[j], row.high[j])
