"""The detector's speed and size, each as a ratio to a baseline from the same run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import krcf
import numpy as np
from numpy.typing import NDArray
from river.anomaly import HalfSpaceTrees
from river.preprocessing import MinMaxScaler

from benchmarks.tables import print_table
from mousse_core import Bank, Detector
from mousse_core.simulate.manifolds import bump

Values = NDArray[np.float64]

REPEATS = 5


def stream(rows: int, features: int, gaps: float = 0.2) -> Values:
    """A curved manifold, on which the tree grows to its limit: the dearest case."""
    return bump(rows, features=features, gaps=gaps).values


def microseconds(work: Callable[[], object], rows: int) -> float:
    """CPU time per row, the least of a few runs."""
    spent = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent) / rows * 1e6


def grown(values: Values) -> Detector:
    detector = Detector()
    detector.update_many(values)
    return detector


def many_cost(values: Values) -> float:
    detector = grown(values)
    return microseconds(lambda: detector.update_many(values), len(values))


def forest_cost(features: int) -> tuple[float, int]:
    """Cost per row, and bytes of saved state. The peers cannot take gaps, so theirs have none."""
    options = {"num_trees": 50, "sample_size": 256, "shingle_size": 1, "random_seed": 0}
    forest = krcf.RandomCutForest({"dimensions": features, **options})
    batches = iter(np.split(stream(600 * (REPEATS + 1), features, 0), REPEATS + 1))

    def work() -> None:
        for row in next(batches).tolist():
            forest.score(row)
            forest.update(row)

    work()
    return microseconds(work, 600), len(forest.to_msgpack())


def half_space_cost(features: int, scaled: bool) -> float:
    """The trees take values from 0 to 1 only, so on raw metrics they need river's scaler."""
    trees = MinMaxScaler() | HalfSpaceTrees(seed=0) if scaled else HalfSpaceTrees(seed=0)
    rows = [dict(enumerate(row)) for row in np.clip(2 * stream(2000, features, 0), 0, 1).tolist()]

    def work() -> None:
        for row in rows:
            trees.score_one(row)
            trees.learn_one(row)

    work()
    return microseconds(work, len(rows))


def bank_cost(entities: int) -> float:
    """Every entity gets one row in turn, in a new random order each round."""
    bank, rng, values = Bank(), np.random.default_rng(0), stream(20 * entities, 30)
    slots = np.concatenate([rng.permutation(entities) for _ in range(20)])
    for _ in range(15):  # Until the trees are grown.
        bank.update(slots, rng.permutation(values))
    return microseconds(lambda: bank.update(slots, values), len(slots))


def _faster(measure: str, ours: float, baseline: str, theirs: float) -> list[Any]:
    return [
        measure,
        f"{ours:.2f} µs",
        baseline,
        f"{theirs:.0f} µs",
        f"{theirs / ours:.0f}x as fast",
    ]


def one_row_cost(values: Values) -> float:
    detector, rows = grown(values), list(values)
    return microseconds(lambda: [detector.update(row).change for row in rows], len(rows))


def against_peers() -> Iterator[list[Any]]:
    for features in (30, 100):
        values, measure = stream(20_000, features), f"`update_many`, D = {features}"
        cost, (forest, forest_bytes) = many_cost(values), forest_cost(features)
        bare, scaled = half_space_cost(features, False), half_space_cost(features, True)
        yield _faster(measure, cost, "Random Cut Forest", forest)
        yield _faster(measure, cost, "Half-Space Trees", bare)
        yield _faster(measure, cost, "Half-Space Trees, with scaler", scaled)
        ours, theirs = len(grown(values).to_bytes()) / 1e3, forest_bytes / 1e3
        sizes = f"{ours:.1f} KB", "Random Cut Forest", f"{theirs:,.0f} KB"
        yield [f"State, D = {features}", *sizes, f"{theirs / ours:.0f}x as small"]
        if features == 30:
            yield _faster("`update`, D = 30", one_row_cost(values), "Half-Space Trees", bare)
            bank = bank_cost(10_000)
            costs = f"{bank:.2f} µs", "One entity", f"{cost:.2f} µs"
            yield ["10,000 interleaved entities", *costs, f"{bank / cost:.1f}x the cost"]


def with_a_calendar() -> Iterator[list[Any]]:
    """Every feature has a daily cycle, and the calendar has had its three weeks."""
    for name, seconds in (("minute", 60), ("5 minutes", 300), ("hour", 3600)):
        learning, rows = 22 * 86_400 // seconds, 5000
        ticks = np.arange(learning + REPEATS * rows) * seconds
        values = stream(len(ticks), 30) + np.sin(2 * np.pi * ticks / 86_400)[:, None]
        parts = np.split(np.arange(len(ticks)), learning + rows * np.arange(REPEATS))
        timed = _cost_by_part(values, parts, ticks.astype("datetime64[s]"))
        untimed = _cost_by_part(values, parts, None)
        yield [name, untimed[0], timed[0], timed[0] / untimed[0], (timed[1] - untimed[1]) / 30e3]


def _cost_by_part(values: Values, parts: list[Any], times: Any) -> tuple[float, int]:
    """Microseconds a row after the first part, and bytes of state."""
    detector = Detector()
    batches = iter([(values[part], None if times is None else times[part]) for part in parts])
    detector.update_many(*next(batches))
    cost = microseconds(lambda: detector.update_many(*next(batches)), len(parts[1]))
    return cost, len(detector.to_bytes())


def by_width() -> Iterator[list[Any]]:
    costs = {width: many_cost(stream(600, width)) for width in (100, 1000, 10_000, 100_000)}
    for width, cost in costs.items():
        yield [f"{width:,}", cost, cost / width * 1e3, cost / width / (costs[100] / 100)]


def start_up() -> Iterator[list[Any]]:
    program = [sys.executable, "-c", "from mousse_core import Detector; Detector().update([1.0])"]
    with tempfile.TemporaryDirectory() as cache:
        for name in ("First, compiling", "Later"):
            start = time.perf_counter()
            subprocess.run(program, env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True)
            yield [name, time.perf_counter() - start]


if __name__ == "__main__":
    print_table(
        "Per row, 20% gaps", ["", "MOUSSE", "Baseline", "Its figure", "Ratio"], against_peers()
    )
    header = ["A row each", "µs without times", "µs with", "Ratio", "KB more a feature"]
    print_table("The calendar, D = 30", header, with_a_calendar())
    print_table("Cost by width", ["D", "µs a row", "ns a feature", "against D = 100"], by_width())
    print_table("From a new process to the first row", ["Start", "Seconds"], start_up())
