"""Finds the few features whose moves predict a target's: a sparse, robust regression.

Partners join one at a time, by orthogonal matching pursuit. Those that turn out needless leave
again. Only the samples in which the target and all its partners have a value are fitted.
"""

import math

from mousse_core.simd import SCRATCH, SIMD_WIDTH, Numbers, Stack, Struct, Vector, kernel, scratch
from mousse_core.simd.linalg import accumulate, assign, dot
from mousse_core.simd.ops import TINY, hmax, hsum, maximum, scalars, splat
from mousse_core.subspace.moves import MOST_MOVE, SAMPLES, Moves

MOST_PARTNERS = 8
FIRST_REACH = 1024  # The first partner is one of this many neighbours, so the cost stays linear...
LATER_REACH = 128  # ...and the others are among this many.
# A partner's evidence is twice the log of its likelihood ratio.
JOIN_EVIDENCE = 6.0  # This lets it join, as one part of a large total explains little at first...
STAY_EVIDENCE = 18.0  # ...and this lets it stay: the best of a thousand strangers has about 13.
SPARE_SAMPLES = 10  # A fit needs this many more samples than partners.
LEAST_LEFT = 1e-5  # Of the target's sum of squares. Less than this is rounding error.
MOST_LEFT = 0.5  # A fit that leaves more than this is not worth refining.
REWEIGHTS = 2  # Rounds in which samples that fit badly lose their weight...
OUTLIER_ERRORS = 2.5  # ...if they are off by more than this many mean errors.

_MEMBERS = MOST_PARTNERS + 1


class Partners(Struct, name="partners", region=SCRATCH):
    """Member 0 is the target. Vectors go by sample, and are in usual moves."""

    moves: Moves
    count: int  # Of partners.
    members: Numbers = scratch(_MEMBERS, dtype="<i8")
    coefficients: Numbers = scratch(_MEMBERS)
    error: float  # The mean absolute error of a predicted move...
    left: float  # ...and that as a share of the mean move.
    columns: Stack = scratch(_MEMBERS, SAMPLES)  # Each member's moves...
    weighted: Stack = scratch(_MEMBERS, SAMPLES)  # ...and those from one full sample to the next.
    weights: Vector = scratch(SAMPLES)
    errors: Vector = scratch(SAMPLES)
    samples: float  # How many are full.
    matrix: Numbers = scratch(_MEMBERS * _MEMBERS)
    correlations: Vector

    @kernel
    def find(self, target: int) -> bool:
        self.count = 0
        self._join(target)
        left = self._fit(0)
        while self.count < MOST_PARTNERS and left > 2 * LEAST_LEFT:
            candidate = self._best_candidate()
            if candidate < 0:
                break
            self.count += 1
            self._join(candidate)
            left = self._fit(0)
            if self._evidence(self.count) < JOIN_EVIDENCE:
                self.count -= 1
                break
        if self.count == 0 or left > MOST_LEFT:
            return False
        self._fit(REWEIGHTS)
        while self.count > 0 and self._drop_weakest():
            self._fit(REWEIGHTS)
        return self.count > 0

    @kernel
    def _join(self, feature: int) -> None:
        column = scalars(self.columns[self.count])
        self.members[self.count] = feature
        for t in range(SAMPLES):
            column[t] = scalars(self.moves.scaled[t])[feature]

    @kernel
    def _best_candidate(self) -> int:
        """The neighbour whose moves are most like the errors, or -1."""
        reach = (LATER_REACH if self.count else FIRST_REACH) // SIMD_WIDTH
        blocks = -(-self.moves.counts.width // SIMD_WIDTH)
        first = max(min(int(self.members[0]) // SIMD_WIDTH - reach // 2, blocks - reach), 0)
        last, errors = min(first + reach, blocks), scalars(self.errors)
        directions, correlations = self.moves.directions, self.correlations
        for j in range(first, last):
            correlations[j] = splat(0.0)
        for t in range(0, SAMPLES, 4):
            a, b, c, d = directions[t], directions[t + 1], directions[t + 2], directions[t + 3]
            p, q, r, s = errors[t], errors[t + 1], errors[t + 2], errors[t + 3]
            for j in range(first, last):
                correlations[j] += (p * a[j] + q * b[j]) + (r * c[j] + s * d[j])
        for k in range(self.count + 1):
            scalars(correlations)[int(self.members[k])] = 0.0
        best, highest = -1, 0.0
        for j in range(first, last):
            if hmax(abs(correlations[j])) > highest:
                for feature in range(j * SIMD_WIDTH, (j + 1) * SIMD_WIDTH):
                    if abs(scalars(correlations)[feature]) > highest:
                        best, highest = feature, abs(scalars(correlations)[feature])
        return best

    @kernel
    def _fit(self, reweights: int) -> float:
        """Returns the share of the target's sum of squares that is left."""
        self._align()
        errors, target = self.errors, self.weighted[0]
        for done in range(reweights + 1):
            left = self._solve()
            assign(errors, 1.0, target)
            for k in range(1, self.count + 1):
                accumulate(errors, -self.coefficients[k], self.weighted[k])
            total = moved = splat(0.0)
            for j in range(len(errors)):
                total, moved = total + abs(errors[j]), moved + abs(target[j])
            self.error = hsum(total) / max(self.samples - self.count, 1.0)
            self.left = self.error * self.samples / (hsum(moved) + TINY)
            if done < reweights:
                limit = OUTLIER_ERRORS * self.error + LEAST_LEFT
                for j in range(len(errors)):
                    weight = limit / maximum(abs(errors[j]), limit)
                    for k in range(self.count + 1):
                        self.weighted[k][j] *= weight * weight
        return left

    @kernel
    def _align(self) -> None:
        """Fill `weighted`. One wild sample must not decide, so it is scaled down."""
        weights, total = self.weights, splat(0.0)
        for j in range(len(weights)):
            full = splat(1.0)
            for k in range(self.count + 1):
                self.weighted[k][j] = move = self.columns[k][j]
                full *= abs(move) > 0.0
            weights[j], total = full, total + full
        self.samples = hsum(total) - 1
        is_full, first = scalars(weights), 0
        while first < SAMPLES - 1 and not is_full[first]:
            first += 1
        for k in range(self.count + 1 if self.samples < SAMPLES - 1 - first else 0):
            moves, carried = scalars(self.weighted[k]), 0.0
            for t in range(first + 1, SAMPLES):
                moves[t] = carried = carried + moves[t]
                carried *= 1.0 - is_full[t]
        is_full[first] = 0.0  # The members' moves up to it began at different times.
        for j in range(len(weights)):
            largest = splat(MOST_MOVE)
            for k in range(self.count + 1):
                largest = maximum(largest, abs(self.weighted[k][j]))
            weight = MOST_MOVE / largest
            for k in range(self.count + 1):
                self.weighted[k][j] *= weights[j] * weight * weight

    @kernel
    def _solve(self) -> float:
        """Least squares by the sweep operator, which also leaves the Gram matrix's inverse."""
        matrix, size = self.matrix, self.count + 1
        for k in range(size):
            for m in range(k + 1):
                product = dot(self.weighted[k], self.weighted[m])
                matrix[k * _MEMBERS + m] = matrix[m * _MEMBERS + k] = product
            matrix[k * _MEMBERS + k] = matrix[k * _MEMBERS + k] * (1.0 + LEAST_LEFT / 2) + TINY
        whole = matrix[0]
        for k in range(1, size):
            inverse = 1.0 / matrix[k * _MEMBERS + k]
            for m in range(size):
                if m != k:
                    factor = matrix[m * _MEMBERS + k] * inverse
                    for n in range(size):
                        matrix[m * _MEMBERS + n] -= factor * matrix[k * _MEMBERS + n]
                    matrix[m * _MEMBERS + k] = -factor
            for n in range(size):
                matrix[k * _MEMBERS + n] *= inverse
            matrix[k * _MEMBERS + k] = inverse
        for k in range(1, size):
            self.coefficients[k] = matrix[k * _MEMBERS]
        return matrix[0] / whole

    def _evidence(self, k: int) -> float:
        """For a partner, by how much worse the fit would be without it."""
        spare = self.samples - self.count
        loss = self.coefficients[k] ** 2 / self.matrix[k * _MEMBERS + k]
        worse = 1.0 + max(loss, 0.0) / max(self.matrix[0], TINY)
        return spare * math.log(worse) if spare >= SPARE_SAMPLES else 0.0

    @kernel
    def _drop_weakest(self) -> bool:
        weakest, least = 0, STAY_EVIDENCE
        for k in range(1, self.count + 1):
            if self._evidence(k) <= least:
                weakest, least = k, self._evidence(k)
        if weakest:
            self.members[weakest] = self.members[self.count]
            assign(self.columns[weakest], 1.0, self.columns[self.count])
            self.count -= 1
        return weakest > 0
