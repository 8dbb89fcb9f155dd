"""The order in which the parts of the baseline see a row."""

from mousse_core.baseline import peaks
from mousse_core.baseline.cooldown import Cooldown
from mousse_core.baseline.envelope import BEFORE, HUGE, LASTING, Envelope
from mousse_core.baseline.excursion import Excursion
from mousse_core.baseline.level import Level
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.scaling import Scaling
from mousse_core.baseline.spread import Spread
from mousse_core.simd import Numbers, kernel, vectorised
from mousse_core.simd.ops import scalars

FAR_WIDTHS = 1e4  # This many widths from its origin, a float32 still resolves noise a hundredfold.


class Baseline(RowReader, name="baseline"):
    scaling: Scaling
    envelope: Envelope
    level: Level
    spread: Spread
    excursion: Excursion
    cooldown: Cooldown

    @vectorised
    def observe(self, raw: Numbers) -> None:
        """Measure the row against each feature's own past. It follows only inside the envelope."""
        self.envelope.read(raw)
        if self.cooldown.left > 0:
            self.cooldown.forget_blips()
        for j in range(self.blocks):
            self.envelope.admit(j)
            self.cooldown.hold_returned(j)
            self.level.follow(j, self.cooldown.is_new_level(j))
            self.spread.follow(j)
            self.excursion.follow(j)
            self.cooldown.count_down(j)

    @kernel
    def end_period(self) -> None:
        for stack in (self.spread.jumps_up, self.spread.jumps_down):
            peaks.close_all(stack)
            peaks.expire(stack, peaks.DEPTH, self.counts.checked, self.parameters.arl)
        self.excursion.end_period()
        envelope = self.envelope
        for j in range(envelope.row.length):
            low = min(scalars(envelope.low)[j], scalars(envelope.least)[j])
            high = max(scalars(envelope.high)[j], scalars(envelope.most)[j])
            if max(low, -high) > FAR_WIDTHS * max(high - low, scalars(self.spread.width)[j]):
                self._move_origin(j)

    @kernel
    def _move_origin(self, j: int) -> None:
        """To the feature's last value, so that a repeat of it leaves no gap of rounding error."""
        level, latest, last = self.level, self.envelope.latest, self.envelope.last[j]
        origin, newest = scalars(self.envelope.origin), scalars(latest[0])[j]
        before = float(origin[j])
        origin[j] = min(max(last, -HUGE), HUGE)
        shift, rounding = origin[j] - before, min(max(last - origin[j], -HUGE), HUGE)
        for place in range(LASTING + BEFORE):
            scalars(latest[place])[j] = scalars(latest[place])[j] - newest + rounding
        for vector in (level.fast, level.smooth, level.slow, level.lowest, level.highest):
            scalars(vector)[j] -= shift
        scalars(self.excursion.rest)[j] -= shift
