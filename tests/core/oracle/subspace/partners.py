"""Finds the few features whose moves predict a target's.

The streams that the oracle is given are narrower than the search's reach, so it has none.
"""

from typing import NamedTuple

import numpy as np

from mousse_core.subspace import partners as tuning
from mousse_core.subspace.moves import LEAST_MOVES, MOST_MOVE, SAMPLES, STRIDE, TRIMS, WILD_MOVE
from tests.core.oracle.seasonal.history import bfloat16


class Moves:
    """`ring` has shape (oldest first, features), and NaN for a gap."""

    def __init__(self, width):
        self.rows, self.sampled, self.ring = 0, np.zeros(width), np.full((SAMPLES, width), np.nan)

    @property
    def is_due(self):
        return (self.rows + 1) % STRIDE == 0

    def follow(self, row):
        was_due, self.rows = self.is_due, self.rows + 1
        self.sampled = np.where(row.new, row.last, self.sampled)
        if was_due:
            move = np.where(row.present, bfloat16(row.last - self.sampled), np.nan)
            self.ring = np.vstack([self.ring[1:], move])
            self.sampled = np.where(row.present, row.last, self.sampled)
        return was_due

    def standardise(self):
        sizes, usual = np.nan_to_num(np.abs(self.ring)), np.inf
        for _ in range(TRIMS + 1):
            counted = (sizes > 0) & (sizes < 2 * MOST_MOVE * usual)
            usual = (sizes * counted).sum(axis=0) / counted.sum(axis=0).clip(1)
        self.usual = usual * (counted.sum(axis=0) >= LEAST_MOVES)
        self.scaled = np.clip(
            self.ring / np.where(self.usual, usual, np.nan), -WILD_MOVE, WILD_MOVE
        )
        clipped = np.nan_to_num(self.scaled).clip(-MOST_MOVE, MOST_MOVE)
        self.directions = clipped / np.linalg.norm(clipped, axis=0).clip(1e-15)


class Fit(NamedTuple):
    partners: list
    coefficients: np.ndarray
    evidence: np.ndarray
    errors: np.ndarray
    error: float
    looseness: float
    left: float  # The share of the sum of squares.


def aligned(columns):
    """The moves from each sample that has them all to the next, with wild ones scaled down."""
    full = np.flatnonzero(np.isfinite(columns).all(axis=1))
    moves = np.zeros_like(columns)
    moves[full[1:]] = np.diff(np.nancumsum(columns, axis=0)[full], axis=0)
    largest = np.abs(moves).max(axis=1, keepdims=True).clip(MOST_MOVE)
    return moves * (MOST_MOVE / largest) ** 2, len(full) - 1


def fit(moves, target, partners, reweights=0):
    table, samples = aligned(moves.scaled[:, [target, *partners]])
    spare = samples - len(partners)
    for _ in range(reweights + 1):
        gram = table.T @ table
        gram += np.diag(gram.diagonal() * tuning.LEAST_LEFT / 2 + 1e-30)
        inverse = np.linalg.inv(gram[1:, 1:])
        coefficients = inverse @ gram[1:, 0]
        squares = max(gram[0, 0] - gram[0, 1:] @ coefficients, 1e-30)
        errors = table[:, 0] - table[:, 1:] @ coefficients
        error = np.abs(errors).sum() / max(spare, 1)
        looseness = error * samples / (np.abs(table[:, 0]).sum() + 1e-30)
        limit = tuning.OUTLIER_ERRORS * error + tuning.LEAST_LEFT
        table = table * (limit / np.abs(errors).clip(limit))[:, None] ** 2
    worse = np.log1p(coefficients**2 / inverse.diagonal() / squares)
    evidence = spare * worse * (spare >= tuning.SPARE_SAMPLES)
    return Fit(partners, coefficients, evidence, errors, error, looseness, squares / gram[0, 0])


def find(moves, target):
    """The fit with the partners that stay, or None."""
    last = fit(moves, target, [])
    partners = []
    while len(partners) < tuning.MOST_PARTNERS and last.left > 2 * tuning.LEAST_LEFT:
        likeness = np.abs(last.errors @ moves.directions)
        likeness[[target, *partners]] = 0
        if not likeness.any():
            break
        last = fit(moves, target, [*partners, int(likeness.argmax())])
        if last.evidence[-1] < tuning.JOIN_EVIDENCE:
            break
        partners = last.partners
    if last.left > tuning.MOST_LEFT:
        return None
    while partners:
        last = fit(moves, target, partners, tuning.REWEIGHTS)
        if last.evidence.min() > tuning.STAY_EVIDENCE:
            return last
        partners[len(partners) - 1 - last.evidence[::-1].argmin()] = partners[-1]
        partners.pop()
    return None
