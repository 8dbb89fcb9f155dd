"""The layout of state format 2, which did not describe itself, under today's names."""

from functools import lru_cache

from mousse_core.simd import OPTIONAL, SAVED
from mousse_core.simd.structs import FEATURES
from mousse_core.simd.types import padded
from mousse_core.state.layout import CHECKS, Column, Layout

_CHECKS = ("jump", "step", "drift", "shift", "frozen", "residual", "crowd", "still")
_NODE = [("role", "u1"), ("turns", "u1"), ("parent", "<i2"), ("children", "<i2"), ("trial", "<i2")]
_NODE += [(name, "<f4") for name in ("count", "noise", "error", "finer_error")]
_MARK = [("time", "<i8"), ("seq", "<u4")]


def _columns(dtype: str, names: str, *shape: int | str) -> list[Column]:
    """A name may end in the depth of its stack, as in `latest*19`."""
    parts = (name.split("*") for name in names.split())
    return [(name, dtype, *map(int, depth), *shape) for name, *depth in parts]


_VECTORS = """counts.tenure counts.absence scaling.clipped residuals.variance residuals.recent
    residuals.believed residuals.inflated envelope.origin spread.size spread.width level.fast
    level.smooth level.slow level.lowest level.highest frozen.run cooldown.disturbed cooldown.held
    cooldown.reported cooldown.stepped cooldown.side envelope.latest*19 modes.axes*4
    spread.jumps_up*5 spread.jumps_down*5 step.up*5 step.down*5 step.falls*5 residuals.peaks*5
    shift.shifts*2 frozen.runs*4"""

_SCALARS = [
    *_columns("<i8", "counts.seq counts.used counts.checked cooldown.alarmed glr.tested"),
    *_columns("<i8", "activity.slot"),
    *_columns("<f8", "activity.busy tree.discounted_error glr.null_count glr.null_mean"),
    *_columns("<f8", "glr.null_variance residual.mean_count thresholds.usual_count thresholds.arl"),
    *_columns("<f4", "glr.evidence jump.reported crowd.routine residuals.typical_variance"),
    *_columns("<f4", "modes.spreads*4 modes.noise modes.energy"),
    *_columns("<i4", "counts.width counts.features tree.rank tree.leaves cooldown.left"),
    ("modes.count", "<i4"),
]

_SEASONAL_VECTORS = """seasonal.origin32 seasonal.placed seasonal.slots seasonal.values
    seasonal.error seasonal.gain seasonal.hit seasonal.root seasonal.flat_low seasonal.flat_high
    seasonal.amplitude seasonal.low seasonal.high seasonal.spread calendar.last calendar.before_last
    calendar.carried calendar.furthest calendar.side unused*3 seasonal.ring*64 seasonal.past*840"""

_CALENDAR = [
    ("calendar.scores", "<f4", 5, 8),
    ("seasonal.origin", "<f8", FEATURES),
    *_columns("<f4", _SEASONAL_VECTORS, FEATURES),
    *_columns("<i8", "seasonal.time seasonal.born calendar.alarmed schedule.told"),
    *_columns("<i8", "schedule.told_side seasonal.loose_until seasonal.overdue seasonal.checked"),
    ("seasonal.ring_slots", "<i8", 8),
    ("calendar.highest", "<f8"),
]


@lru_cache(64)
def second_layout(paper: bool, nodes: int, rank: int, tree_vectors: int, window: int) -> Layout:
    doubles = "level.location spread.scale" + ("" if paper else " envelope.last")
    entity = [
        *_columns("<f8", doubles, FEATURES),
        *_columns("<f4", "counts.age " + ("" if paper else _VECTORS), FEATURES),
        *_columns("<f4", "glr.lengths glr.sums unused", padded(window)),
        *((f"{check}.floor", "<f4") for check in _CHECKS),
        *_columns("<f4", "thresholds.values thresholds.usual spare thresholds.peaks*9", CHECKS),
        ("tree.vectors", "<f4", tree_vectors, FEATURES),
        *_SCALARS,
        ("tree.nodes", _NODE, nodes),
        ("tree.spreads", "<f4", nodes, rank),
        ("glr.marks", _MARK, window),
    ]
    return Layout({SAVED: entity, OPTIONAL: _CALENDAR}, _CHECKS)
