"""The checks of the default detector: one file for each kind of evidence, and their table.

`base.Check` says what a check must provide.
"""

from mousse_core.checks import (
    calendar,
    crowd,
    drift,
    duration,
    frozen,
    jump,
    relation,
    residual,
    shift,
    step,
    still,
)

TABLE = (
    jump.JumpCheck,  # These five look at each feature's envelope...
    step.StepCheck,
    still.StillCheck,
    crowd.CrowdCheck,
    frozen.FrozenCheck,
    shift.ShiftCheck,  # ...this one at its slow EWMA...
    duration.DurationCheck,  # ...this one at its bursts...
    residual.ResidualCheck,  # ...these two at the subspace model...
    drift.DriftCheck,
    relation.RelationCheck,  # ...this one at each feature's partners...
    calendar.CalendarCheck,  # ...and this one at the seasonal forecast.
)
