"""Relations: each feature against what a few partners predict for it.

A router has one factor for each port, which is far more than a subset's few dimensions hold. But
each factor moves only a few features. So a feature gets a small linear model of its own, whose
partners are sought now and then, and whose weights follow by normalised least mean squares (NLMS).
"""

import math

import numpy as np
from numpy.typing import NDArray

from mousse_core.baseline.envelope import HUGE, Envelope
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.spread import Spread
from mousse_core.simd import SIMD_WIDTH, Bytes, Numbers, Simd, Vector, kernel, saved, scratch
from mousse_core.simd.linalg import fill
from mousse_core.simd.ops import TINY, Floats, floats, hmax, live, scalars, splat
from mousse_core.simd.structs import FEATURES
from mousse_core.subspace.moves import SAMPLES, STRIDE, Moves
from mousse_core.subspace.partners import MOST_PARTNERS, Partners

ROUND = SAMPLES // 2 * STRIDE  # Rows between searches.
YOUNG_ROUNDS = 4  # A feature takes part in this many, then in every second for as long again...
TURNS = 8  # ...and then in one of this many.
# Errors, as a share of the feature's usual move:
TIGHT = 0.1  # With no more, there is no need to look for better partners.
MOST_LOOSENESS = 0.28  # With more, a fit is no relation...
WORN_OUT = 0.8  # ...and with this much, a relation is none any longer.
CLEAR_GAIN = 2.5  # Other partners must fit this many times better, as their fit flatters them.
# The weights remember a row for each value that they have predicted, and so forget their fit...
LEAST_MEMORY, MOST_MEMORY = 40.0, 4000.0  # ...within these bounds. A fade over days still shows.


class Relations(RowReader, name="relations"):
    """Arrays go by the feature that is predicted, which is the target."""

    envelope: Envelope
    spread: Spread
    moves: Moves
    search: Partners
    sizes: Bytes  # How many partners each has.
    offsets: Numbers = saved(MOST_PARTNERS, FEATURES, dtype="<i2")  # From the target's index.
    weights: Numbers = saved(MOST_PARTNERS, FEATURES, dtype="<f4")
    intercept: Numbers
    age: Vector  # Values that it has predicted.
    noise: Vector  # The usual absolute error...
    looseness: Vector  # ...and that of a move, as a share of the move.
    broken: Vector  # Values for which it is still kept as it is, in case the feature comes back.
    measured: Vector = scratch()  # 1 where the target and all its partners have a value.
    residual: Vector = scratch()  # The value, less what is predicted.
    error: Vector = scratch()  # The part of that which is to be learnt.
    size: Vector = scratch()  # `sizes`, to be read one at a time.
    flags: Vector = scratch()

    @kernel
    def measure(self, is_due: bool) -> None:
        """Fill `measured` and `residual`. They are 0 unless the row is due."""
        if self._start_row() and is_due:
            last, present, room = self.envelope.last, scalars(self.row.present), self._room()
            offsets, weights, intercept = self.offsets, self.weights, self.intercept
            sizes, measured = scalars(self.size), scalars(self.measured)
            residual, age = scalars(self.residual), scalars(self.age)
            for target in range(self.counts.width):
                if sizes[target] == 0:
                    continue
                left, is_full = last[target] - intercept[target], present[target]
                place, end = target, target + int(sizes[target]) * room
                while place < end:
                    partner = target + int(offsets[place])
                    left, is_full = (
                        left - weights[place] * last[partner],
                        is_full * present[partner],
                    )
                    place += room
                if age[target] == 0 and is_full and abs(left) < math.inf:
                    intercept[target], left = intercept[target] + left, 0.0
                measured[target], residual[target] = is_full, left if abs(left) < HUGE else 0.0

    def _start_row(self) -> bool:
        """Returns whether there is any relation."""
        new = sizes = splat(0.0)
        for j in range(self.blocks):
            self.measured[j] = self.residual[j] = self.error[j] = splat(0.0)
            self.size[j] = self.sizes[j]
            new, sizes = new + self.row.is_new(j), sizes + self.size[j]
        if hmax(new) > 0:
            self._drop_orphans()
        return hmax(sizes) > 0

    def _room(self) -> int:
        """How far apart a target's partners are stored."""
        return self.blocks * SIMD_WIDTH

    @kernel
    def involving(self, j: int, features: Vector) -> Simd:
        """1 for each relation of a block whose target or one of whose partners is in the mask."""
        self.flags[j], room = features[j], self._room()
        for target in range(j * SIMD_WIDTH, (j + 1) * SIMD_WIDTH):
            for k in range(int(scalars(self.size)[target])):
                if scalars(features)[target + int(self.offsets[k * room + target])]:
                    scalars(self.flags)[target] = 1.0
        return self.flags[j]

    @kernel
    def _drop_orphans(self) -> None:
        """A new feature may have taken the place of a partner that was forgotten."""
        new = self.error
        for j in range(self.blocks):
            new[j] = self.row.is_new(j)
        for j in range(self.blocks):
            kept = 1.0 - self.involving(j, new)
            self.size[j] = self.sizes[j] = self.size[j] * kept
            self.age[j], self.broken[j] = self.age[j] * kept, self.broken[j] * kept
        fill(new, 0.0)

    def learn(self) -> None:
        """Fill `error` first."""
        if self.moves.follow():
            self._adapt()
            if self.moves.rows % ROUND == 0:
                self._search()

    @kernel
    def _adapt(self) -> None:
        """One step of NLMS, on the partners as `scaling` has standardised them."""
        scaled, room = scalars(self.row.scaled), self._room()
        last, scale = self.envelope.last, self.spread.scale
        for target in range(self.counts.width):
            error = float(scalars(self.error)[target])
            if error == 0:
                continue
            places, norm = range(target, target + int(scalars(self.size)[target]) * room, room), 1.0
            for place in places:
                norm += scaled[target + int(self.offsets[place])] ** 2
            memory = min(LEAST_MEMORY + scalars(self.age)[target], MOST_MEMORY)
            step = error * STRIDE / (memory * norm)
            self.intercept[target] += step * norm
            for place in places:
                partner, before = target + int(self.offsets[place]), float(self.weights[place])
                after = before + step * scaled[partner] / max(scale[partner], TINY)
                self.weights[place] = min(max(after, -HUGE), HUGE)
                self.intercept[target] -= (self.weights[place] - before) * last[partner]

    @kernel
    def _search(self) -> None:
        moves, search, sizes = self.moves, self.search, scalars(self.size)
        moves.standardise()
        for target in range(self.counts.width):
            rounds = min(scalars(self.counts.age)[target], moves.rows) / ROUND
            turns = 1 if rounds <= YOUNG_ROUNDS else 2 if rounds <= 2 * YOUNG_ROUNDS else TURNS
            is_due = (moves.rows // ROUND + target) % turns == 0
            usual = scalars(moves.usual)[target]
            if is_due and usual > 0 and scalars(self.broken)[target] == 0:
                error = math.sqrt(2) * scalars(self.noise)[target] / usual
                if sizes[target] == 0 or error > WORN_OUT:
                    sizes[target], scalars(self.age)[target], error = 0.0, 0.0, math.inf
                is_found = error > TIGHT and search.find(target)
                if is_found and search.left < MOST_LOOSENESS and CLEAR_GAIN * search.error < error:
                    self._adopt(target)
        for j in range(self.blocks):
            self.sizes[j] = self.size[j]

    @kernel
    def _adopt(self, target: int) -> None:
        search, usual, room = self.search, scalars(self.moves.usual), self._room()
        for k in range(search.count):
            partner = int(search.members[k + 1])
            weight = search.coefficients[k + 1] * usual[target] / usual[partner]
            self.offsets[k * room + target] = partner - target
            self.weights[k * room + target] = min(max(weight, -HUGE), HUGE)
        scalars(self.size)[target], scalars(self.age)[target] = search.count, 0.0
        scalars(self.noise)[target] = search.error * usual[target] / math.sqrt(2)
        scalars(self.looseness)[target], self.intercept[target] = search.left, 0.0

    def equations(self) -> tuple[NDArray[np.intp], Floats]:
        """For each feature, its own index and its partners', and their part in its residual."""
        sizes = live(self.sizes)
        used = np.arange(MOST_PARTNERS)[:, None] < sizes
        members = np.arange(len(sizes)) + np.vstack([0 * sizes, live(self.offsets) * used])
        return members.T, np.vstack([sizes > 0, -floats(self.weights) * used]).T
