"""The trackers' mean squared residual, over the rate of drift and the rate of gaps."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from benchmarks.paper.protocol import TRAINING
from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core import Detector
from mousse_core.config import TRACKERS
from mousse_core.simulate.manifolds import bump

DRIFTS = (0, 1e-4, 2e-4, 3e-4, 4e-4)
GAPS = (0, 0.2, 0.4, 0.6, 0.8)
ROWS, SEEDS = 1200, 5
DIMENSIONS = (1, 2)  # The paper has only 1, where its two orthonormalisations are the same.

# As in the paper, each tracker gets the parameters that suit it best.
ALPHAS = (0.8, 0.9, 0.95)
GROUSE_STEPS = (0.1, 0.3, 1.0)


def _least_error(streams: list[NDArray[np.float64]], tracker: str, d: int) -> float:
    def error(values: NDArray[np.float64], **settings: Any) -> float:
        detector = Detector(
            preset="paper", tracker=tracker, d=d, mu=0.2, warmup=TRAINING, arl=1e300, **settings
        )
        return float(np.mean(detector.update_many(values).residual[TRAINING:] ** 2))

    steps = GROUSE_STEPS if tracker == "grouse" else GROUSE_STEPS[:1]
    return min(
        float(np.mean([error(values, alpha=alpha, grouse_step=step) for values in streams]))
        for alpha, step in product(ALPHAS, steps)
    )


def compare(run: Run) -> None:
    errors = {key: np.zeros((len(GAPS), len(DRIFTS))) for key in product(DIMENSIONS, TRACKERS)}
    for (i, gaps), (j, drift) in product(enumerate(GAPS), enumerate(DRIFTS)):
        streams = [
            bump(ROWS, training=TRAINING, drift=drift, gaps=gaps, seed=seed).values
            for seed in range(SEEDS)
        ]
        for (d, tracker), grid in errors.items():
            grid[i, j] = _least_error(streams, tracker, d)

    print_table(
        "Mean squared residual by share of entries missing, averaged over the rates of drift",
        ["Tracker", "d", *(f"{gaps:.0%}" for gaps in GAPS)],
        (
            [f"`{tracker}`", d, *(f"{error:.4f}" for error in grid.mean(axis=1))]
            for (d, tracker), grid in errors.items()
        ),
    )
    drawn = np.array([errors[1, tracker] for tracker in TRACKERS])
    norm = Normalize(drawn.min(), drawn.max())
    with run.figure("trackers", 1, len(TRACKERS), sharey=True) as panels:
        for panel, tracker in zip(panels, TRACKERS, strict=True):
            image = panel.imshow(errors[1, tracker], norm=norm, origin="lower", aspect="auto")
            panel.set(title=tracker, xlabel="drift per 10,000 rows")
            panel.set_xticks(range(len(DRIFTS)), [f"{drift * 1e4:.0f}" for drift in DRIFTS])
            panel.set_yticks(range(len(GAPS)), [f"{gaps:.0%}" for gaps in GAPS])
        panels[0].set_ylabel("entries missing")
        panels[0].figure.colorbar(image, ax=panels, label="mean $e_t^2$")
