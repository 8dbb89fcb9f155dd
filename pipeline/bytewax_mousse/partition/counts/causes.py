"""Finds the one slice, if there is any, that accounts for most of a fault.

A slice is no cause just for being large. It must also differ from the rest of the events.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.counts.evidence import deviance, sampling_variance
from bytewax_mousse.partition.counts.layout import (
    AMOUNT,
    FAULT,
    RATE,
    VOLUME,
    VOLUME_KEY,
)
from bytewax_mousse.partition.counts.windows import excess

_MOST = 0.6  # Of the move.
_CHANCE_ERRORS = 1.5  # So many standard errors of the other events' count are no part of it.
_LEAST_EVIDENCE = 12.0  # Some one of 30 healthy slices has so much in a few steps of a hundred.
# A slice stands apart if the rest of the events have moved less than a third as far, and the two
# differ by over three standard errors. It is refuted if they come to have moved half as far.
_APART_SHARE, _APART_ERRORS, _REFUTED_SHARE = 1 / 3, 3.3, 1 / 2


def parent_of(tests: NDArray[Any], test: Any) -> Any:
    return tests[int(np.argmax(tests["key"] == test["parent"]))]


def _moves(test: Any, window: int, side: int) -> tuple[float, float]:
    """How far a slice's rate has moved towards that side, and how far that of the rest."""
    rest = (2 * side - 1) * test["rest_excess"][window] / max(test["rest_trials"][window], 1)
    return excess(test, window, side) / test["trials"][window], float(rest)


def stands_apart(test: Any, side: int) -> bool:
    """Whether a slice of a rate has moved, and the other events of the same steps have not."""
    window = test["best"][side]
    trials, others = test["trials"][window], float(test["rest_trials"][window])
    if not (trials and others):
        return False
    own, rest = _moves(test, window, side)
    usual, whole = test["expected"][window] / trials, trials + others
    count = usual * whole + (2 * side - 1) * (own * trials + rest * others)
    variance = sampling_variance(test, max(count, 0), whole) / whole * (1 / trials + 1 / others)
    return bool(rest < _APART_SHARE * own and own - rest > _APART_ERRORS * math.sqrt(variance))


def is_refuted(cause: Any) -> bool:
    if cause["kind"] != RATE or not cause["faulty"]:
        return False
    own, rest = _moves(cause, FAULT, cause["side"])
    return rest > _REFUTED_SHARE * own


def find_cause(tests: NDArray[Any], fault: Any, since_step: int) -> tuple[Any, int] | None:
    """The slice that accounts for a test's fault, and the side that it has moved to.

    Only slices that have had an event from `since_step` on are asked.
    """
    if fault["kind"] == AMOUNT:
        return None
    is_slice = tests["parent"] == VOLUME_KEY
    if fault["kind"] != VOLUME:
        is_slice = (tests["parent"] != 0) & ~is_slice
    is_slice &= tests["step"] >= since_step
    rows, sides = np.nonzero(is_slice[:, None] & (tests["evidence"] >= _LEAST_EVIDENCE))
    found = [
        (deviance(tests[row], tests[row]["best"][side]), int(tests[row]["key"]), row, side)
        for row, side in zip(rows.tolist(), sides.tolist(), strict=True)
        if _accounts_for(tests[row], side, fault)
    ]
    return (tests[max(found)[2]], max(found)[3]) if found else None


def _accounts_for(test: Any, side: int, fault: Any) -> bool:
    window, move = test["best"][side], excess(fault, FAULT, fault["side"])
    if fault["kind"] == VOLUME:
        trials = test["trials"][window]
        now, usual = test["observed"][window] / trials, test["expected"][window] / trials
        own = now * fault["observed"][FAULT] - usual * fault["expected"][FAULT]
        return bool(side == fault["side"] and (2 * side - 1) * own >= _MOST * move)
    if fault["kind"] == RATE:
        if test["parent"] != (fault["parent"] or fault["key"]) or side != fault["side"]:
            return False
        usual = test["expected"][window] / test["trials"][window]
        others = float(test["rest_trials"][window])
        chance = _CHANCE_ERRORS * math.sqrt(sampling_variance(test, usual * others, others))
        rest = (2 * side - 1) * test["rest_excess"][window]
        move = max(move, excess(test, window, side) + rest)
        move -= chance
    return excess(test, window, side) >= _MOST * move and stands_apart(test, side)
