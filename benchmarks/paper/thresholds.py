"""How Gaussian the residuals are, and the threshold by formula and by simulation."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from benchmarks.paper import published
from benchmarks.paper.protocol import (
    ARLS,
    GAPS,
    SINGLE_SUBSPACE,
    TRAINING,
    TREE,
    simulated_thresholds,
)
from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core import Bank, glr_threshold
from mousse_core.simulate.manifolds import bump

GAUSSIAN_RUNS = 4000
QQ_ROWS = 2000


def _gaussian_arl(threshold: float) -> str:
    """The mean run length of the windowed test on independent standard normal residuals."""
    window, rng = TREE.resolved().window or 0, np.random.default_rng(0)
    scale = 1 / np.sqrt(np.arange(1, window + 1))
    sums, lengths, t = np.zeros((GAUSSIAN_RUNS, 0)), [], 0
    while len(sums):
        t += 1
        sums = np.pad(sums[:, : window - 1], [(0, 0), (1, 0)]) + rng.normal(size=(len(sums), 1))
        stopped = (np.abs(sums) * scale[:t] >= threshold).any(axis=1)
        sums = sums[~stopped]
        lengths += [t] * int(stopped.sum())
    return f"{np.mean(lengths):,.0f} ± {stats.sem(lengths):.0f}"


def _table(trials: int) -> Iterator[list[object]]:
    for arl in ARLS:
        row: list[object] = [f"{arl:,}"]
        row.append(f"{glr_threshold(arl):.2f} ({published.FORMULA_THRESHOLDS[arl]:.2f})")
        for config, printed in [
            (TREE, published.TREE_THRESHOLDS[arl]),
            (SINGLE_SUBSPACE, published.SINGLE_THRESHOLDS[arl]),
        ]:
            for gaps, theirs in zip(GAPS, printed, strict=True):
                row.append(f"{simulated_thresholds(config, gaps, trials)[arl]:.2f} ({theirs:.2f})")
        yield row


def compare(run: Run) -> None:
    shapes = []
    with run.figure("quantiles", 1, 2) as panels:
        for panel, gaps in zip(panels, (GAPS[0], GAPS[-1]), strict=True):
            values = bump(QQ_ROWS, training=TRAINING, gaps=gaps).values
            residuals = Bank(TREE).update(np.zeros(len(values), int), values).residual[TRAINING:]
            normal, ordered = stats.probplot(stats.zscore(residuals), fit=False)
            panel.plot(normal, ordered, ".", markersize=3)
            panel.axline((0, 0), slope=1, color="tab:red")
            panel.set(title=f"{gaps:.0%} missing", xlabel="normal quantile")
            panel.set_ylabel("standardised $e_t$")
            shapes.append(
                [f"{gaps:.0%}", float(stats.skew(ordered)), float(stats.kurtosis(ordered))]
            )
    print_table("The shape of the residuals", ["Missing", "Skewness", "Excess kurtosis"], shapes)

    columns = [f"{name}, {gaps:.0%}" for name in ("Tree", "Single") for gaps in GAPS]
    print_table(
        "Thresholds, with the published ones in brackets",
        ["ARL", "Formula", *columns],
        _table(run.trials),
    )
    candidates = {"ours": glr_threshold(1000), "published": published.FORMULA_THRESHOLDS[1000]}
    print_table(
        "The formula's threshold for an ARL of 1,000, on independent Gaussian residuals",
        ["Formula", "b", "Measured ARL"],
        ([name, b, _gaussian_arl(b)] for name, b in candidates.items()),
    )
