"""Identity theft on simulated accounts: a lone outlier, and later a takeover."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.paper.published import TREE_THRESHOLDS
from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core import Detector, Result
from mousse_core.simulate.cards import card_account

ROWS, OUTLIER, TAKEOVER = 100, 37, 69  # The paper's t = 38 and t = 70.
IN_TIME = 10  # Purchases within which a takeover counts as found.
ACCOUNTS = 500

# As in the paper: the null from the first 20 residuals, and its simulated b for an ARL of 10,000.
PAPER: dict[str, Any] = {"preset": "paper", "warmup": 10, "threshold": TREE_THRESHOLDS[10_000][0]}

METHODS: dict[str, Callable[[NDArray[np.float64]], Result]] = {
    "Default": lambda values: Detector().update_many(values),
    "Paper preset, on logarithms": lambda values: Detector(**PAPER).update_many(np.log(values)),
    "Paper preset, on raw units": lambda values: Detector(**PAPER).update_many(values),
}


def _summary(results: list[Result]) -> list[object]:
    alarms = [np.array([change.seq for change in result.changes], int) for result in results]
    outlier = np.array([OUTLIER in seqs for seqs in alarms])
    delays = np.array([seqs[seqs >= TAKEOVER].min(initial=ROWS) - TAKEOVER + 1 for seqs in alarms])
    takeover = delays <= IN_TIME
    false = np.mean([np.sum((seqs < TAKEOVER) & (seqs != OUTLIER)) for seqs in alarms])
    repeats = np.mean([np.sum(seqs >= TAKEOVER) for seqs in alarms])
    shares = (f"{found.mean():.0%}" for found in (outlier, takeover, outlier & takeover))
    return [*shares, float(delays[takeover].mean()), float(repeats), float(false)]


def theft(run: Run) -> None:
    accounts = [
        card_account(ROWS, outlier_at=OUTLIER, takeover_at=TAKEOVER, seed=seed).values
        for seed in range(ACCOUNTS)
    ]
    results = {name: list(map(method, accounts)) for name, method in METHODS.items()}
    print_table(
        f"{ACCOUNTS} simulated accounts of 31 features",
        ["", "Outlier", "Takeover", "Both", "Delay", "Alarms after takeover", "False alarms"],
        ([name, *_summary(own)] for name, own in results.items()),
    )
    with run.figure("identity", 2, len(METHODS), sharex=True) as panels:
        for (above, below), (name, (first, *_)) in zip(panels.T, results.items(), strict=True):
            alarms, judged = [c.seq for c in first.changes], np.flatnonzero(first.threshold)
            above.plot(judged, first.residual[judged])
            above.set(title=name, ylabel="$e_t$")
            below.plot(judged, first.score[judged])
            below.plot(judged, first.threshold[judged], "--", color="tab:red")
            below.plot(alarms, first.score[alarms], "o", color="tab:red", markersize=4)
            below.set(xlabel="purchase; the takeover is shaded", ylabel="score and alarms")
            for panel in (above, below):
                panel.axvspan(TAKEOVER - 0.5, ROWS, color="0.92")
