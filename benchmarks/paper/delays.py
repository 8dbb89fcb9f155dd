"""The delay to detect a jump in the bump's width, and the ARL that each method really has."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from benchmarks.paper import published
from benchmarks.paper.protocol import (
    ARLS,
    GAPS,
    JUMP_AT,
    NEVER,
    QUIET_TRIALS,
    ROWS,
    SINGLE_SUBSPACE,
    TRAINING,
    TREE,
    delays,
    first_alarm,
    simulated_thresholds,
    watched_trials,
)
from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core import Bank, Config
from mousse_core.evaluate.monte_carlo import UNREACHABLE

METHODS = ("Default", "Paper preset", "Single subspace")
JUMPS_AS_NAMED = (0.03, 0.05)

FirstAlarms = dict[tuple[str, int], NDArray[np.int64]]
"""By method and ARL, the t of each trial's first alarm after training, or `NEVER`."""


def _first_alarms(run: Run, gaps: float, jump: float, arls: tuple[int, ...] = ARLS) -> FirstAlarms:
    slots = np.zeros(TRAINING + ROWS, np.int64)
    found: dict[tuple[str, int], list[int]] = {key: [] for key in product(METHODS, arls)}
    for values in watched_trials(gaps, jump, run.trials * (1 if jump else QUIET_TRIALS)):
        for arl in arls:
            found["Default", arl].append(first_alarm(Config(arl=arl), values))
        # Until its first alarm, the paper's score does not depend on the threshold.
        for method, config in zip(METHODS[1:], (TREE, SINGLE_SUBSPACE), strict=True):
            bank = Bank(replace(config, threshold=UNREACHABLE))
            scores = np.append(bank.update(slots, values).score[TRAINING:], np.inf)
            for arl in arls:
                threshold = simulated_thresholds(config, gaps, run.trials)[arl]
                found[method, arl].append(int(np.argmax(scores >= threshold)) + 1)
    return {key: np.array(times) for key, times in found.items()}


def _delay(first_alarms: NDArray[np.int64]) -> str:
    found = delays(first_alarms)
    digits = 2 if found.mean() < 10 else 0 if stats.sem(found) >= 1 else 1
    missed = np.mean(found == NEVER - JUMP_AT + 1)
    note = f" ({missed:.0%} missed)" if missed > 0.005 else ""
    return f"{found.mean():.{digits}f} ± {stats.sem(found):.{digits}f}{note}"


def _run_length(first_alarms: NDArray[np.int64]) -> str:
    """Rows watched per first alarm: the estimate for exponential run lengths that are cut off."""
    alarms, watched = np.sum(first_alarms != NEVER), np.minimum(first_alarms, ROWS).sum()
    if not alarms:
        return f"no alarm in {watched:,}"
    return f"{round(watched / alarms, -1):,.0f} ± {round(watched / alarms**1.5, -1):,.0f}"


def _cells() -> Iterator[tuple[int, int, float, list[str]]]:
    for arl, (column, gaps) in product(ARLS, enumerate(GAPS)):
        yield arl, column, gaps, [f"{arl:,}", f"{gaps:.0%}"]


def _delay_table(run: Run, jump: float) -> None:
    alarms, rows = {gaps: _first_alarms(run, gaps, jump) for gaps in GAPS}, []
    for arl, column, gaps, label in _cells():
        default, tree, single = (_delay(alarms[gaps][method, arl]) for method in METHODS)
        printed_tree = published.TREE_DELAYS[jump][arl][column]
        printed_single = published.SINGLE_DELAYS[jump][arl][column]
        rows.append([*label, printed_tree, default, tree, printed_single, single])
    header = ["ARL", "Missing", "Published", *METHODS[:2], "Published, single", METHODS[2]]
    print_table(f"Mean delay ± standard error, for a jump of {jump}", header, rows)


def compare(run: Run) -> None:
    for jump in published.TREE_DELAYS:
        _delay_table(run, jump)

    quiet = {gaps: _first_alarms(run, gaps, 0) for gaps in GAPS}
    print_table(
        "Measured ARL ± standard error",
        ["ARL", "Missing", *METHODS],
        (
            [*label, *(_run_length(quiet[gaps][method, arl]) for method in METHODS)]
            for arl, _, gaps, label in _cells()
        ),
    )
    print_table(
        f"Mean delay if the jumps are taken as the paper names them, at an ARL of {ARLS[0]:,}",
        ["Jump", "Missing", *METHODS],
        (
            [jump, f"{gaps:.0%}", *map(_delay, _first_alarms(run, gaps, jump, ARLS[:1]).values())]
            for jump, gaps in product(JUMPS_AS_NAMED, (GAPS[0], GAPS[-1]))
        ),
    )
