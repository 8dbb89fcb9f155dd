"""A thinned history of each feature's moves, in which relations are sought.

A move is the difference between two samples of a feature, which lie some rows apart. Relations are
fitted to moves and not to levels, so that a shared trend is no relation.
"""

from mousse_core.baseline.envelope import Envelope
from mousse_core.baseline.row import RowReader
from mousse_core.simd import Stack, Vector, kernel, saved, scratch
from mousse_core.simd.ops import TINY, clip, maximum, pair, splat, sqrt, unpair, where

SAMPLES = 48  # Enough to pick a total's parts from among a hundred features.
STRIDE = 11  # Rows between samples. A load moves further than its noise, and few polls share it.
TRIMS = 2  # Rounds in which the usual move sheds the wild ones.
MOST_MOVE = 4.0  # In usual moves. No larger one counts for more in a correlation.
WILD_MOVE = 1e4  # Keeps the sums of squares finite.
LEAST_MOVES = 12.0  # A feature that has moved in fewer samples can neither have nor be a partner.


class Moves(RowReader, name="moves"):
    envelope: Envelope
    rows: int  # Seen so far.
    sampled: Vector  # The latest sample, less the envelope's origin.
    ring: Stack = saved(SAMPLES // 2)  # Pairs of moves. 0 is a gap, and TINY a repeat.
    # What `standardise` makes of them, oldest first:
    usual: Vector = scratch()  # The mean absolute move, or 0 if there are too few.
    scaled: Stack = scratch(SAMPLES)  # In usual moves.
    directions: Stack = scratch(SAMPLES)  # Clipped, and of length 1 for each feature.

    def count(self) -> int:
        """How many samples have been taken."""
        return self.rows // STRIDE

    def is_due(self) -> bool:
        """Whether the row in hand is to be sampled."""
        return (self.rows + 1) % STRIDE == 0

    def follow(self) -> bool:
        """Returns whether this row was sampled."""
        is_due, self.rows = self.is_due(), self.rows + 1
        if not is_due:
            return False
        place = (self.count() - 1) % SAMPLES
        pairs = self.ring[place // 2]
        for j in range(self.blocks):
            value, present = self.envelope.value[j], self.row.present[j]
            move, (even, odd) = value - self.sampled[j], unpair(pairs[j])
            move = where(present, where(abs(move) > TINY, move, splat(TINY)), splat(0.0))
            pairs[j] = pair(even, move) if place % 2 else pair(move, odd)
            self.sampled[j] = where(present, value, self.sampled[j])
        return True

    @kernel
    def standardise(self) -> None:
        """Call when the number of samples is even."""
        scaled, directions, oldest = self.scaled, self.directions, self.count() // 2
        for j in range(self.blocks):
            for k in range(SAMPLES // 2):
                pairs = self.ring[(oldest + k) % (SAMPLES // 2)][j]
                scaled[2 * k][j], scaled[2 * k + 1][j] = unpair(pairs)
            usual = moved = splat(1 / TINY)
            for _ in range(TRIMS + 1):
                total = moved = splat(0.0)
                for t in range(SAMPLES):
                    size = abs(scaled[t][j])
                    counted = (size > 2 * TINY) * (size < 2 * MOST_MOVE * usual)
                    total, moved = total + counted * size, moved + counted
                usual = total / maximum(moved, 1.0)
            self.usual[j] = usual = usual * (moved > LEAST_MOVES - 0.5)
            squares = splat(TINY)
            for t in range(SAMPLES):
                move = scaled[t][j]
                size = clip(abs(move) / maximum(usual, TINY), 1e-6, WILD_MOVE) * (usual > 0.0)
                scaled[t][j] = size * ((move > 0.0) - (move < 0.0))
                directions[t][j] = clipped = clip(scaled[t][j], -MOST_MOVE, MOST_MOVE)
                squares += clipped * clipped
            factor = 1.0 / sqrt(squares)
            for t in range(SAMPLES):
                directions[t][j] *= factor
