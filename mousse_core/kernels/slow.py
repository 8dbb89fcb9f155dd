"""What shows only over many rows: a feature that creeps from its baseline, and one that sticks."""

from mousse_core.kernels import book
from mousse_core.kernels.book import HABIT
from mousse_core.kernels.envelope import count, resolution
from mousse_core.kernels.lanes import greater, lesser, splat, where
from mousse_core.kernels.memories import MEMORY, SMALL_SHARE, YOUNG_ROWS
from mousse_core.kernels.model import FROZEN, RUN_DEPTH, SHIFT, SHIFT_DEPTH, Model
from mousse_core.kernels.row import Row
from mousse_core.kernels.sight import MOST_RATIO, is_watched, local_width
from mousse_core.kernels.thresholds import FLOORS
from mousse_core.simd.jit import inlined

LEAST_RUN = 1.5
"""The yardstick of a feature that never repeats a value: between one repeat and two."""

TOLD_RUN = -1e9
"""A run that an alarm accounts for. It stays negative until the value changes."""


@inlined
def measure_shift(model: Model, row: Row, j: int) -> None:
    """The smooth level against the baseline, once that has a full memory behind it.

    Such episodes are few and long, so the yardstick is the highest, and one that has been told
    lasts until the level crosses the baseline. It enters the book only as far as an alarm would
    have let it come, so that an incident cannot hide the next.
    """
    tracks, books, values = model.tracks, model.books, count(model, j)
    follows = greater(tracks.stepped[j], values < YOUNG_ROWS)
    step = row.present[j] * greater(follows, 1.0 / lesser(values, MEMORY))
    tracks.baseline[j] += step * (tracks.smooth[j] - tracks.baseline[j])
    shift, held = tracks.smooth[j] - tracks.baseline[j], tracks.held[j] > 0.0
    told = tracks.told[j] * shift > 0.0
    tracks.told[j] *= greater(told, held)

    jumps = greater(books.jumps_up[HABIT][j], books.jumps_down[HABIT][j])
    noise = greater(tracks.usual_width[j], jumps)
    usual = greater(greater(books.shifts[0][j], SMALL_SHARE * noise), resolution(model, j))
    yardstick = greater(usual, held * SMALL_SHARE * local_width(model, row, j))
    tested = row.present[j] * (values > MEMORY) * (jumps > 0.0) * (1.0 - told)
    row.ratios[SHIFT][j] = tested * lesser(abs(shift) / yardstick, MOST_RATIO)
    most = where(greater(told, held), FLOORS[SHIFT] * usual, abs(shift))
    book.note(books.shifts, SHIFT_DEPTH, j, lesser(abs(shift), most))


@inlined
def measure_run(model: Model, row: Row, j: int) -> None:
    """Repeats of one value by a feature that used to move. Idling at 0 takes twice as many."""
    tracks, books = model.tracks, model.books
    longer = where(tracks.held[j], splat(TOLD_RUN), tracks.run[j] + 1.0)
    run = where(row.present[j], row.repeated[j] * longer, tracks.run[j])
    tracks.run[j] = row.repeats[j] = run
    lively = greater(books.jumps_up[HABIT][j], books.jumps_down[HABIT][j]) > 0.0
    tested = is_watched(model, row, j) * lively
    yardstick = greater(books.runs[RUN_DEPTH - 1][j], LEAST_RUN)
    idle = 1.0 - (abs(row.level[j] + tracks.origin[j]) > 0.0)
    row.ratios[FROZEN][j] = tested * greater(run, 0.0) / (yardstick * (1.0 + idle))
    book.note(books.runs, RUN_DEPTH, j, run)
