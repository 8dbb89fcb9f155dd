"""Excursions: stretches in which a feature has suddenly left the level that it rests at.

A burst of work is one, and so is the dip in a cache's hit rate after a restart. An excursion ends
when the feature is most of the way back. If it outlasts the rest before it, it is the new rest.
"""

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import BEFORE, KNOWN_AGE, Envelope
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.spread import Spread
from mousse_core.simd import Bytes, Simd, Stack, Vector, kernel, saved
from mousse_core.simd.ops import TINY, clip, hmax, live, maximum, minimum, where

REST_STEP = 0.1  # The resting level follows a daily cycle, but not a burst.
REST_PULL = 3.0  # A value pulls on it no harder than one this many noises away.
NOISE_MEMORY = 100.0  # Values. The noise of a count follows its level within hours.
# An excursion begins this far from the resting level:
LEAST_JUMPS = 0.35  # In routine jumps, so that bursts may differ threefold in size...
LEAST_NOISES = 9.0  # ...and in mean deviations, which is seven Gaussian sigmas.
AWAY_SHARE = 0.5  # A value is away while it lies at over this share of the excursion's size.
# `back` rises by 2 for a value that is back, and falls by 1 for one that is away.
RETURNED = 5.5  # So three values in a row end an excursion, and a stray one does not.
MOST_LEAD = 1500.0  # Values. After about a day of minutes, any excursion is the new rest.
BURST_LENGTH = 5.5  # A shorter excursion is a spike, and says nothing of how bursts end.
DEPTH = 3  # The third longest is routine, so two excursions that overran do not hide the next.
LEAST_LENGTH = 12.0  # The least routine length. Chance alone keeps a slow gauge away for so long.
MOST_TAIL = 1.5  # Where lengths differ much, the routine length is up to this many times greater.
OVERRUN = 3.0  # An excursion of this many routine lengths shows that not all of them end soon.
SETBACK = 8.0  # `returns` then starts again, and from this far below 0 if it was not reported.
MOST_RETURNS = 100.0  # What a byte holds.


class Excursion(RowReader, name="excursion"):
    envelope: Envelope
    spread: Spread
    rest: Vector  # The resting level, less the envelope's origin.
    noise: Vector  # The mean deviation from it, while at rest.
    lead: Vector  # How many more values there have been at rest than away.
    # Of the excursion in progress:
    length: Vector  # In values. It is 0 at rest.
    size: Vector  # The usual gap from the resting level, which is negative for a dip.
    back: Bytes
    is_told: Bytes  # 1 once an alarm accounts for it.
    # Of those before:
    returns: Bytes  # How many bursts in a row have ended in good time.
    lengths: Stack = saved(DEPTH)  # Peaks.

    def follow(self, j: int) -> None:
        present, lead, noise = self.row.present[j], self.lead[j], self.noise[j]
        gap = self.envelope.latest[0][j] - self.rest[j]
        leaves = present * (lead > BEFORE) * (abs(gap) > self.least_size(j))
        away = present * maximum(self.length[j] > 0.0, leaves)
        rests, pull = present - away, clip(gap, -REST_PULL * noise, REST_PULL * noise)
        self.rest[j] += rests * where(lead > KNOWN_AGE, REST_STEP * pull, gap)
        self.noise[j] += rests * (lead > 0.0) * (abs(gap) - noise) / clip(lead, 1.0, NOISE_MEMORY)
        self.lead[j] = minimum(lead + rests - away, MOST_LEAD)
        if hmax(away) > 0:
            self._go_on(j, away, gap)

    @kernel
    def _go_on(self, j: int, away: Simd, gap: Simd) -> None:
        length, size = self.length[j] + away, where(self.length[j], self.size[j], gap)
        along = where(size, gap, 0.0 - gap)
        stays = away * (along > AWAY_SHARE * maximum(abs(size), self.least_size(j)))
        growth = clip(along / (abs(size) + TINY), 0.0, 2.0) - 1.0
        self.size[j] = size + stays * size * growth / clip(length, 1.0, float(BEFORE))
        back = maximum(self.back[j] + 2.0 * away - 3.0 * stays, 0.0)

        returned, settled = back > RETURNED, away * (self.lead[j] < 0.5)
        overran = maximum(settled, returned * (length > OVERRUN * self.routine_length(j)))
        returns = minimum(self.returns[j] + returned * (length > BURST_LENGTH), MOST_RETURNS)
        self.returns[j] = where(overran, SETBACK * (self.is_told[j] - 1.0), returns)
        peaks.enter(self.lengths, DEPTH, j, returned * (length - 0.5 * back))
        goes_on = 1.0 - maximum(returned, settled)
        self.length[j], self.back[j] = goes_on * length, goes_on * back
        self.is_told[j] *= goes_on

    def start_anew(self) -> None:
        """Plain NumPy. The next value is the resting level."""
        for vector in (self.lead, self.length, self.back, self.is_told):
            live(vector)[:] = 0

    def least_size(self, j: int) -> Simd:
        jump = self.spread.larger_routine_jump(j)
        return maximum(LEAST_JUMPS * jump, LEAST_NOISES * self.noise[j])

    def routine_length(self, j: int) -> Simd:
        longest, routine = self.lengths[0][j], self.lengths[DEPTH - 1][j]
        return maximum(minimum(longest, MOST_TAIL * routine), LEAST_LENGTH)

    def end_period(self) -> None:
        peaks.expire(self.lengths, DEPTH, self.counts.checked, self.parameters.arl)
