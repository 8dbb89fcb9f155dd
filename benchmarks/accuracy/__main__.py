"""Print the accuracy tables for a folder of labelled sets."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import planted
from benchmarks.accuracy.datasets import Stream, load_set, score_detector, thinned
from benchmarks.accuracy.leaderboard import leaderboard_score
from benchmarks.accuracy.peers import PEERS, Z_SCORES, at_every_threshold
from benchmarks.tables import print_table
from mousse_core import Detector
from mousse_core.config import VIEWS
from mousse_core.simulate.quiet import QUIET_STREAMS

Sets = dict[str, list[Stream]]
Rows = Iterator[list[Any]]

ARL = 2000
LEADERBOARD_SET = "skab"  # It has a scoring rule of its own.
NOT_SCORED = ("solar",)  # One model-labelled event; the paper benchmark covers it.
LEAST_QUIET_ROWS = 10_000  # Fewer say nothing about a false-alarm rate.
TREE_VIEWS = ("residual", "drift")

ABLATIONS: dict[str, dict[str, Any]] = {
    "MOUSSE": {},
    **{f"without `{gone}`": {"views": [v for v in VIEWS if v != gone]} for gone in VIEWS},
    "without the tree's two views": {"views": [v for v in VIEWS if v not in TREE_VIEWS]},
    "one subspace in place of the tree": {"max_leaves": 1},
    "one subspace, `residual` alone": {"max_leaves": 1, "views": ["residual"]},
}


def _with_mean(name: str, scores: list[float]) -> list[Any]:
    return [name, *scores, float(np.mean(scores))]


def ours(sets: Sets) -> None:
    def rows() -> Rows:
        scores = [score_detector(streams, arl=ARL) for streams in sets.values()]
        yield _with_mean("MOUSSE", [score.f1 for score in scores])
        yield [
            "caught, false",
            *(f"{s.caught} of {s.incidents}, {s.false_alarms}" for s in scores),
            "",
        ]
        gappy = [
            float(np.mean([score_detector(thinned(s, 0.3, seed), arl=ARL).f1 for seed in range(5)]))
            for s in sets.values()
        ]
        yield _with_mean("30% of entries removed (5 seeds)", gappy)

    print_table(f"F1 at the detector's own threshold, arl={ARL}", ["", *sets, "mean"], rows())


def peers(sets: Sets) -> None:
    rows = (
        _with_mean(name, [max(s.f1 for s in at_every_threshold(peer, x)) for x in sets.values()])
        for name, peer in PEERS.items()
    )
    print_table("F1 of the peers, at each set's best threshold", ["", *sets, "mean"], rows)


def ablations(sets: Sets) -> None:
    def rows() -> Rows:
        for name, settings in ABLATIONS.items():
            scores = [score_detector(streams, arl=ARL, **settings).f1 for streams in sets.values()]
            delay = planted.bump_delay(0.07, 0.2, 100, **settings)[0]
            yield [*_with_mean(name, scores), delay, planted.small_shift_delay(100, **settings)]

    print_table("Ablations", ["", *sets, "mean F1", "bump delay", "small-shift delay"], rows())


def false_alarms(sets: Sets) -> None:
    def simulated(simulate: Any, arl: int) -> float:
        streams = [simulate(20 * arl, seed=seed) for seed in range(10)]
        return sum(len(Detector(arl=arl).update_many(x).changes) for x in streams) / 200

    def rows() -> Rows:
        for name, streams in sets.items():
            scores = {arl: score_detector(streams, arl=arl) for arl in (1000, 10_000)}
            if scores[1000].quiet_rows >= LEAST_QUIET_ROWS:
                yield [name, *(s.false_alarms * arl / s.quiet_rows for arl, s in scores.items())]
        for name, simulate in QUIET_STREAMS.items():
            yield [name, simulated(simulate, 1000), simulated(simulate, 10_000)]

    print_table(
        "False alarms, as a multiple of the rate asked", ["", "arl=1,000", "arl=10,000"], rows()
    )


def relations(sets: Sets) -> None:
    def rows() -> Rows:
        for name, streams in sets.items():
            if len(streams[0].values) < 8 * planted.BREAK_EVERY:
                continue
            broken = [planted.with_broken_relations(s, seed) for seed, s in enumerate(streams)]
            score = score_detector(broken, arl=ARL)
            theirs = [
                max(
                    s.caught
                    for s in at_every_threshold(peer, broken)
                    if s.false_alarms <= score.false_alarms
                )
                for peer in Z_SCORES.values()
            ]
            yield [name, score.incidents, score.false_alarms, score.caught, *theirs]

    header = ["", "planted", "false alarms allowed", "MOUSSE", *Z_SCORES]
    print_table("Broken relations caught, at equal false alarms", header, rows())


def simulated(_: Sets) -> None:
    rows = (
        [
            jump,
            *(
                "{:.2f} ± {:.2f}".format(*planted.bump_delay(jump, gaps, 500))
                for gaps in (0, 0.2, 0.4)
            ),
        ]
        for jump in (0.07, 0.05)
    )
    print_table(
        "Mean delay on the bump, arl=1000", ["jump", "no gaps", "20% gaps", "40% gaps"], rows
    )
    header = ["trials", "found within 30 rows", "named as the top three"]
    print_table(
        "3 of 100 features shift by 4 sigma", header, [[300, *planted.three_of_a_hundred(300)]]
    )


PARTS = {
    part.__name__: part for part in (ours, ablations, false_alarms, relations, simulated, peers)
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("data", type=Path, help="holds a folder per set")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    folders = [path.parent for path in sorted(arguments.data.glob("*/labels.csv"))]
    sets = {folder.name: load_set(folder) for folder in folders if folder.name not in NOT_SCORED}
    if not sets:
        parser.error(f"no folder in {arguments.data} has series.parquet and labels.csv")
    leaderboard = sets.pop(LEADERBOARD_SET, None)
    for name in arguments.only:
        PARTS[name](sets)
        if name == "ours" and leaderboard:
            rows = [[arl, leaderboard_score(leaderboard, arl)] for arl in (50, 100, 200, 500, ARL)]
            print_table(f"{LEADERBOARD_SET}: leaderboard score", ["arl", "score"], rows)


if __name__ == "__main__":
    main()
