"""Finds the moves that a reader would see on a plot, whether or not they raised an alarm."""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from bytewax_mousse.pages.report.history import History, Table

_BEFORE = 16  # A move leaves the range of so many rows, by more than that range is wide.
_RISE = 3  # It may take so many rows to get there.
_REACH = _BEFORE + _RISE - 1
_LIKE_SHARE = 0.5  # An earlier move of this share of a move's size is like it.

_FOUND = np.dtype(
    [("column", "i8"), ("row", "i8"), ("observed", "f8"), ("before", "f8"), ("size", "f8")]
)


class Move(NamedTuple):
    feature: str
    row: int
    observed: float
    before: float
    size: float = 0  # Beside the feature's usual noise and range, for ranking.
    like: int = 0  # How many like moves the feature had made before.


def find_moves(history: History, most: int) -> list[Move]:
    """The largest, in the order of their rows. A return from the move before is left out."""
    names, found = history.names, np.empty(0, _FOUND)
    for block in history.blocks(len(names)) if names else ():
        rows = history.within(block.start - _REACH, block.stop)
        own = _rows_outside(history.values(names, rows))
        own["row"] += rows.start
        found = np.concatenate([found, own[own["row"] >= block.start]])
        found = found[np.argsort(-found["size"], kind="stable")[: _RISE * most]]
    by_feature: defaultdict[int, list[Move]] = defaultdict(list)
    has_returned: dict[int, bool] = {}
    for column, row, observed, before, size in np.sort(found, order=["row", "column"]).tolist():
        own_moves, move = by_feature[column], Move(names[column], row, observed, before, size)
        last = own_moves[-1] if own_moves else None
        is_same_way = last and (last.observed > last.before) == (observed > before)
        if last and is_same_way and row - last.row < _RISE:
            further = max(last, move, key=lambda each: abs(each.observed - last.before))
            own_moves[-1] = last._replace(observed=further.observed, size=max(size, last.size))
        elif last and not is_same_way and _is_back(move, last, has_returned.get(column)):
            has_returned[column] = True
        else:
            has_returned[column] = False
            own_moves.append(move)
    counted = [move for own_moves in by_feature.values() for move in _with_like(own_moves)]
    return sorted(counted, key=lambda move: move.row)


def _is_back(move: Move, last: Move, has_returned: bool | None) -> bool:
    was_there = abs(move.before - last.observed) < abs(move.before - last.before)
    return (was_there or not has_returned) and (
        abs(move.observed - last.before) < _LIKE_SHARE * abs(move.observed - move.before)
    )


def _with_like(moves: list[Move]) -> list[Move]:
    steps = np.array([move.observed / 2 - move.before / 2 for move in moves])
    return [
        move._replace(like=int((steps[:at] * np.sign(step) >= _LIKE_SHARE * abs(step)).sum()))
        for at, (move, step) in enumerate(zip(moves, steps.tolist(), strict=True))
    ]


def _rows_outside(values: Table) -> NDArray[np.void]:
    """The values that lie well outside the range of those before them."""
    if len(values) <= _REACH:
        return np.empty(0, _FOUND)
    halves = values / 2  # So that differences cannot overflow.
    high, low = _highest_before(halves), -_highest_before(-halves)
    latest = halves[_REACH:]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        width = np.where(high >= low, high - low, np.nan)
        usual, gap = np.nanmean(width, axis=0), np.maximum(latest - high, low - latest)
        rows, columns = np.nonzero(gap > np.maximum(width, usual / 2))
        scale = usual + np.nanmean(np.abs(halves - np.nanmean(halves, axis=0)), axis=0)
        found = np.empty(len(rows), _FOUND)
        found["column"], found["row"] = columns, rows + _REACH
        found["observed"] = values[rows + _REACH, columns]
        earlier = values[rows[:, None] + np.arange(_BEFORE), columns[:, None]]
        found["before"] = np.nanmedian(earlier, axis=1) if len(rows) else []
        found["size"] = gap[rows, columns] / scale[columns]
    return found


def _highest_before(values: Table) -> Table:
    """For each row from `_REACH` on, the highest of the `_BEFORE` rows that begin so far back."""
    filled = np.where(np.isnan(values), -np.inf, values)
    highest: Table = maximum_filter1d(filled, _BEFORE, axis=0, origin=-(_BEFORE // 2))
    return highest[: len(values) - _REACH]


def largest_departures(history: History, rows: range) -> list[Move]:
    """Each feature's furthest value in these rows from its level before them, the largest first."""
    names = history.names
    before = history.values(names, history.within(rows.start - 4 * _BEFORE, rows.start)) / 2
    during = history.values(names, rows) / 2
    if not (names and len(before) and len(during)):
        return []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        level = np.nanmedian(before, axis=0)
        off = np.nan_to_num(np.abs(during - level))
        noise = np.nanmax(np.abs(before - level), axis=0)
        sizes = np.nan_to_num(
            off.max(axis=0) / (noise + np.abs(level) / 100 + off.max(axis=0) / 100)
        )
    furthest = off.argmax(axis=0).tolist()
    moves = [
        Move(name, rows[at], 2 * float(during[at, j]), 2 * float(level[j]), float(sizes[j]))
        for j, (name, at) in enumerate(zip(names, furthest, strict=True))
        if off[at, j]
    ]
    return sorted(moves, key=lambda move: -move.size)
