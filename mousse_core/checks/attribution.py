"""Which feature broke a relation. One that moves upsets its own, and those that rely on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_core.simd.ops import Floats

EXPLAINED_SHARE = 0.8  # A feature that explains this share of what the best does is as good.
LEAST_ODDS = 0.05  # Against the likeliest. One with less is not named.
FALL_ODDS = 2.0  # If nothing else tells them apart, a loss is likelier than a gain.
UNSEEN_ROWS = 3  # That may lie between a break and the first row in which it is counted.
MOST_CAUSES = 10  # Bounds the search.


class Equations(NamedTuple):
    """A row for each feature's relation. Its first member is the feature itself."""

    members: NDArray[np.intp]
    coefficients: Floats  # What a member's move adds to the error. They are 0 beyond the last.
    errors: Floats
    units: Floats  # The usual error, or infinity if this row says nothing.


def blame(equations: Equations, strength: Floats, own_odds: Floats) -> Floats:
    """A weight for each feature, by matching pursuit.

    `strength` is that of each broken relation, or 0. Two features that predict only each other
    explain their break equally well. `own_odds` then decides: the odds that each has moved, judging
    by its own values alone.
    """
    members, width = equations.members, len(strength)
    slopes = equations.coefficients / equations.units[:, None]
    errors, strength, weights = equations.errors / equations.units, strength.copy(), np.zeros(width)
    slopes /= np.abs(slopes[:, 0])[members].clip(np.finfo(float).tiny ** 0.25)  # Free of units.
    leverage = np.bincount(members.ravel(), (slopes**2).ravel(), width)
    odds = own_odds * np.where(errors < 0, FALL_ODDS, 1.0)
    for _ in range(MOST_CAUSES):
        if not strength.any():
            break
        pull = np.bincount(members.ravel(), (slopes * errors[:, None]).ravel(), width)
        explained = np.divide(pull**2, leverage, np.zeros(width), where=strength * leverage > 0)
        best = int(np.argmax(np.where(strength > 0, explained, -1)))
        upset = ((members == best) & (slopes != 0)).any(axis=1)
        upset[best] = True  # Its own relation may say nothing in this row.
        alike = upset & (strength > 0) & (explained >= EXPLAINED_SHARE * explained[best])
        alike[best] = True
        shares = alike * odds / odds[alike].max()
        weights += strength[upset].max() * shares * (shares >= LEAST_ODDS)
        strength[upset | alike], errors[upset] = 0, 0
    return weights


def find_onset(equations: Equations, target: int, moves: Floats, run: int) -> int:
    """How many rows ago a relation broke, if it has been off for a `run` of values.

    `moves` are those from row to row, newest first. The first rows of a break may not have been
    looked at, so the onset is the error's largest move near the start of the run.
    """
    first = max(run - 2, 0)
    near = moves[first : run + UNSEEN_ROWS, equations.members[target]]
    errors = near @ equations.coefficients[target] * np.sign(equations.errors[target])
    return first + int(np.argmax(errors)) if len(near) else run - 1


def odds_of_a_move(implied: Floats, moves: Floats, usual: Floats) -> Floats:
    """That `moves` hold the `implied` ones, against that they do not. Moves have heavy tails."""
    without, within = (np.hypot(each, 2 * usual) for each in (moves, moves - implied))
    ratio = np.divide(without, within, np.ones(len(moves)), where=within > 0)
    return np.asarray(ratio.clip(1e-3, 1e3) ** 5)  # Student's t with four degrees of freedom.
