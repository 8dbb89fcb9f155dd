"""A `Config` in the form that kernels read."""

from typing import Any

from mousse_core.config import AUTO_RANK_LIMIT, NULLS, TRACKERS, Config
from mousse_core.simd import SCRATCH, Struct

# Rows after the warm-up that only measure the null, so that an entity is judged from its 30th.
SETTLING_ROWS = 13
FIRST_RESIDUALS = 20  # How many residuals the paper takes its null from.


class Parameters(Struct, name="parameters", region=SCRATCH):
    paper: bool
    update_all: bool
    choose_rank: bool
    fixed_threshold: bool
    tracker: int
    null: int
    rank: int  # There is room for this many basis vectors. A tree may use fewer.
    subset_vectors: int  # A centre, a basis, and any second-order terms.
    max_leaves: int
    warmup: int
    first_judged: int  # Usable rows before the first verdict.
    alpha: float
    epsilon: float
    mu: float
    grouse_step: float
    arl: float


def parameters_of(config: Config) -> dict[str, Any]:
    """The value of each field of `Parameters`, and each size that a shape may name."""
    settings: Any = config.resolved()
    rank = AUTO_RANK_LIMIT if settings.d == "auto" else settings.d
    vectors = 1 + rank + (rank * rank if settings.tracker in ("petrels-fo", "petrels-gs") else 0)
    # Each leaf has two virtual children; a single subspace needs none.
    nodes = 4 * settings.max_leaves - 1 if settings.max_leaves > 1 else 1
    warmup = max(settings.warmup, 1)  # A cold start makes its root from the first row.
    first_judged = warmup + (SETTLING_ROWS if settings.null == "calibrated" else FIRST_RESIDUALS)
    if settings.null == "training":
        # Rows fit the tree that was built from them too well, so half of them are tracked instead.
        warmup, first_judged = warmup // 2, warmup
    numbers = ("max_leaves", "window", "alpha", "epsilon", "mu", "grouse_step", "arl")
    return {name: getattr(settings, name) or 0 for name in numbers} | {
        "paper": settings.preset == "paper",
        "update_all": settings.update == "all",
        "choose_rank": settings.d == "auto",
        "fixed_threshold": settings.threshold is not None,
        "tracker": TRACKERS.index(settings.tracker),
        "null": NULLS.index(settings.null),
        "rank": rank,
        "subset_vectors": vectors,
        "warmup": warmup,
        "first_judged": first_judged,
        "nodes": nodes,
        "tree_vectors": max(nodes * vectors, 2 * warmup),  # They first hold the warm-up's rows.
    }
