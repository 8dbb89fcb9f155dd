"""The order in which the parts of the baseline see a row."""

from tests.core.oracle.baseline.cooldown import Cooldown
from tests.core.oracle.baseline.envelope import Envelope
from tests.core.oracle.baseline.excursion import Excursion
from tests.core.oracle.baseline.level import Level
from tests.core.oracle.baseline.row import Row
from tests.core.oracle.baseline.scaling import Scaling
from tests.core.oracle.baseline.spread import Spread


class Baseline:
    def __init__(self, width):
        self.row, self.scaling, self.envelope = Row(width), Scaling(width), Envelope(width)
        self.level, self.spread = Level(width), Spread(width)
        self.excursion = Excursion(width, self.spread)
        self.cooldown = Cooldown(width, self.row, self.envelope, self.level, self.spread)

    def observe(self, values):
        self.row.read(values)
        if self.cooldown.left:
            self.cooldown.forget_blips()
        self.envelope.admit(self.row)
        self.cooldown.hold_returned()
        self.level.follow(self.row, self.envelope, self.cooldown.is_new_level)
        self.spread.follow(self.row, self.envelope, self.scaling.scale)
        self.excursion.follow(self.row, self.envelope)
        self.cooldown.count_down()

    def learn(self, values, pace, absorbed):
        self.row.age += self.row.present
        self.scaling.learn(self.row, values, pace, absorbed)
        self.level.learn_extremes(self.envelope)

    def end_period(self, arl):
        for peaks in (self.spread.jumps_up, self.spread.jumps_down):
            peaks.close()
            peaks.expire(self.row.used, arl)
        self.excursion.lengths.expire(self.row.used, arl)
