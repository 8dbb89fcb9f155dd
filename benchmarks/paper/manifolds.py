"""Tracking the bump, static and drifting, and the chirp with too low, right and too high a d."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from benchmarks.paper.protocol import TRAINING
from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core import Detector, Result
from mousse_core.simulate.manifolds import NOISE, bump, bump_curve, chirp

ROWS, FEATURES = 2000, 100
DRIFT, GAPS, EPSILON = 2e-4, 0.4, 0.1
COARSE_TRAINING = 20  # The static experiment starts "from a coarse initialization".
SNAPSHOTS = (250, 1150)
CHIRP_EPSILONS = {1: 1.5, 2: 0.3, 3: 0.3}
SMOOTHING = 50

HEADER = ["", "ε", "Mean e²", "Last 500 rows", "Leaves at t = 0", "1,000", "2,000"]


def _summary(name: str, result: Result, epsilon: float) -> list[object]:
    squares, leaves = result.residual[-ROWS:] ** 2, result.leaves[-ROWS - 1 :: ROWS // 2]
    return [name, f"{epsilon}", f"{squares.mean():.3f}", f"{squares[-500:].mean():.3f}", *leaves]


def _draw_history(panels: Any, name: str, result: Result, epsilon: float) -> None:
    squares = result.residual[-ROWS:] ** 2
    smooth = squares.reshape(-1, SMOOTHING).mean(axis=1)
    panels[0].plot(squares, color="lightsteelblue", linewidth=0.4)
    panels[0].plot(SMOOTHING * (np.arange(len(smooth)) + 0.5), smooth)
    panels[0].axhline(epsilon, color="tab:red", linestyle="--")
    panels[0].set(title=name, ylabel="$e_t^2$, and ε dashed", yscale="log")
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panels[0].minorticks_off()
    panels[1].plot(result.leaves[-ROWS:])
    panels[1].set(xlabel="t", ylabel="leaves", ylim=(0, None))


def _draw_subsets(panel: Any, t: int) -> None:
    """The leaves, two standard deviations each way, on the true curve's two principal axes."""
    detector = Detector(preset="paper", warmup=TRAINING)
    detector.update_many(bump(ROWS, training=TRAINING, gaps=GAPS).values[: TRAINING + t])
    curve = bump_curve(np.linspace(-2, 2, 200), 0.6 - DRIFT * min(t, ROWS - t))
    middle = curve.mean(axis=0)
    axes = np.linalg.svd(curve - middle, full_matrices=False)[2][:2]
    panel.plot(*axes @ (curve - middle).T, "k--")
    for leaf in detector.subsets():
        reach = 2 * np.sqrt(leaf.spread[0]) * leaf.basis[:, 0]
        ends = np.array([leaf.centre - reach, leaf.centre + reach])
        panel.plot(*axes @ (ends - middle).T, color="tab:red", linewidth=2)
    panel.set(title=f"Subsets on the true curve, t = {t}", xticks=[], yticks=[])


def bumps(run: Run) -> None:
    static = Detector(preset="paper", alpha=0.95, warmup=COARSE_TRAINING)
    cold = Detector(preset="paper", alpha=0.95, warmup=0)
    drifting = Detector(preset="paper", warmup=TRAINING)
    results = {
        "Static": static.update_many(bump(ROWS, training=COARSE_TRAINING, drift=0).values),
        "Static, cold start": cold.update_many(bump(ROWS, training=1, drift=0).values),
        "Drifting, 40% missing": drifting.update_many(
            bump(ROWS, training=TRAINING, gaps=GAPS).values
        ),
    }
    print_table(
        f"Tracking the bump; noise alone gives e² = {FEATURES * NOISE**2:.2f}",
        HEADER,
        (_summary(name, result, EPSILON) for name, result in results.items()),
    )
    with run.figure("manifolds", 2, 3) as panels:
        for column, name in enumerate(["Static", "Drifting, 40% missing"]):
            _draw_history(panels[:, column], name, results[name], EPSILON)
        for panel, t in zip(panels[:, 2], SNAPSHOTS, strict=True):
            _draw_subsets(panel, t)


def chirps(run: Run) -> None:
    values, rows = chirp(ROWS, training=TRAINING, gaps=GAPS).values, []
    with run.figure("chirp", 2, len(CHIRP_EPSILONS), sharey="row") as panels:
        for column, (d, epsilon) in enumerate(CHIRP_EPSILONS.items()):
            # The paper sets no limit on leaves, so this takes the highest there is.
            settings: dict[str, Any] = {"d": d, "epsilon": epsilon, "max_leaves": 256}
            detector = Detector(preset="paper", mu=0.01, alpha=0.95, warmup=TRAINING, **settings)
            result = detector.update_many(values)
            _draw_history(panels[:, column], f"d = {d}", result, epsilon)
            rows.append(_summary(f"d = {d}", result, epsilon))
    print_table("Tracking the chirp, a surface, with 40% missing", HEADER, rows)
