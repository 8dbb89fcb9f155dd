"""Settings in the form that kernels read."""

from typing import Any

from mousse_core.config import AUTO_RANK_LIMIT, NULLS, TRACKERS, Config
from mousse_core.kernels.model import CROWD, DRIFT, FROZEN, JUMP, RESIDUAL, SHIFT, STEP, STILL
from mousse_core.threshold import glr_threshold

SETTLING_ROWS = 13
"""Rows after planting that only measure the null, so that an entity is judged from its 30th."""

FIRST_RESIDUALS = 20
"""How many residuals the paper takes its null from."""

VIEW_OF_TEST = {
    JUMP: "jump",
    STEP: "jump",
    STILL: "jump",
    CROWD: "jump",
    RESIDUAL: "residual",
    DRIFT: "drift",
    SHIFT: "shift",
    FROZEN: "shift",
}


def write_rules(config: Config, rules: Any) -> None:
    """Fill a record of `kernels.model.RULES`."""
    settings: Any = config.resolved()
    rank = AUTO_RANK_LIMIT if settings.d == "auto" else settings.d
    gains = rank * rank if settings.tracker in ("petrels-fo", "petrels-gs") else 0
    warmup = max(settings.warmup, 1)  # A cold start plants its root at the first row.
    if settings.null == "training":
        # Rows fit the tree that was built from them too well, so half of them are tracked instead.
        warmup, first_judged = warmup // 2, warmup
    else:
        first_judged = warmup + (
            SETTLING_ROWS if settings.null == "calibrated" else FIRST_RESIDUALS
        )
    values = {
        "paper": settings.preset == "paper",
        "update_all": settings.update == "all",
        "choose_rank": settings.d == "auto",
        "fixed_threshold": settings.threshold is not None,
        "watched": [VIEW_OF_TEST[test] in settings.views for test in sorted(VIEW_OF_TEST)],
        "tracker": TRACKERS.index(settings.tracker),
        "null": NULLS.index(settings.null),
        "rank": rank,
        "subset_vectors": 1 + rank + gains,
        # Each leaf has two virtual children; a single subspace needs none.
        "nodes": 4 * settings.max_leaves - 1 if settings.max_leaves > 1 else 1,
        "max_leaves": settings.max_leaves,
        "warmup": warmup,
        "first_judged": first_judged,
        "window": settings.window,
        "alpha": settings.alpha,
        "epsilon": settings.epsilon or 0.0,
        "mu": settings.mu or 0.0,
        "grouse_step": settings.grouse_step,
        "arl": settings.arl,
        "threshold": settings.threshold or glr_threshold(settings.arl),
    }
    for name, value in values.items():
        rules[name] = value
