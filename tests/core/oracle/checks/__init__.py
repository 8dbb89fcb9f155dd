"""The checks, one file for each, and their table. Its order is that of the core's."""

from tests.core.oracle.checks.calendar import CalendarCheck
from tests.core.oracle.checks.crowd import CrowdCheck
from tests.core.oracle.checks.drift import DriftCheck
from tests.core.oracle.checks.duration import DurationCheck
from tests.core.oracle.checks.frozen import FrozenCheck
from tests.core.oracle.checks.jump import JumpCheck
from tests.core.oracle.checks.relation import RelationCheck
from tests.core.oracle.checks.residual import ResidualCheck
from tests.core.oracle.checks.shift import ShiftCheck
from tests.core.oracle.checks.step import StepCheck
from tests.core.oracle.checks.still import StillCheck

TABLE = (
    JumpCheck,
    StepCheck,
    StillCheck,
    CrowdCheck,
    FrozenCheck,
    ShiftCheck,
    DurationCheck,
    ResidualCheck,
    DriftCheck,
    RelationCheck,
    CalendarCheck,
)
