"""Print the accuracy tables for a folder of labelled sets."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import calendar, planted
from benchmarks.accuracy.datasets import (
    LABELLED,
    Stream,
    chosen_on,
    load_set,
    score_detector,
    set_aside,
    thinned,
)
from benchmarks.accuracy.leaderboard import leaderboard_score
from benchmarks.accuracy.peers import PEERS, at_every_threshold
from benchmarks.accuracy.relations import PEERS as RIVALS
from benchmarks.accuracy.relations import compare
from benchmarks.tables import print_table
from mousse_core import Detector
from mousse_core.config import VIEWS
from mousse_core.simulate.quiet import QUIET_STREAMS

Sets = dict[str, list[Stream]]
Rows = Iterator[list[Any]]

LEAST_QUIET_ROWS = 20_000  # Fewer say nothing about a false-alarm rate.
RELATED = ("asd", "smd")  # Long, with many features and no gaps.
TREE_VIEWS = ("residual", "drift")

ABLATIONS: dict[str, dict[str, Any]] = {
    "All": {},
    **{f"Without `{gone}`": {"views": [v for v in VIEWS if v != gone]} for gone in VIEWS},
    "Without the tree's two views": {"views": [v for v in VIEWS if v not in TREE_VIEWS]},
    "One subspace for the tree": {"max_leaves": 1},
}


def _labelled(sets: Sets) -> Sets:
    return {name: sets[name] for name in LABELLED if name in sets}


def _print_with_means(title: str, header: list[str], rows: list[list[Any]]) -> None:
    columns = [[x for x in column if isinstance(x, float)] for column in zip(*rows, strict=True)]
    means = [f"{np.mean(column):.3f}" if column else "" for column in columns[1:]]
    print_table(title, ["", *header], [*rows, ["Mean", *means]])


def ours(sets: Sets) -> None:
    rows = []
    for name, streams in _labelled(sets).items():
        parts = (set_aside(streams), chosen_on(streams), streams)
        score, untimed = score_detector(streams), score_detector(streams, timed=False)
        gappy = np.mean([score_detector(thinned(streams, 0.3, seed)).f1 for seed in range(3)])
        counts = f"{score.caught} of {score.incidents}, {score.false_alarms}"
        scores = [score_detector(part).f1 if part else "" for part in parts]
        rows.append([name, *scores, counts, untimed.f1, float(gappy)])
    header = ["Set aside", "Chosen on", "All", "Caught, false", "Without times", "30% gaps"]
    _print_with_means("F1 with the default settings", header, rows)
    if "skab" in sets:
        rows = [[arl, leaderboard_score(sets["skab"], arl)] for arl in (50, 100, 500, 10_000)]
        print_table("skab, by its leaderboard's rule", ["arl", "Score"], rows)


def peers(sets: Sets) -> None:
    rows = [
        [name, *(max(s.f1 for s in at_every_threshold(peer, streams)) for peer in PEERS.values())]
        for name, streams in _labelled(sets).items()
    ]
    _print_with_means("F1 of the peers, at each set's best threshold", list(PEERS), rows)


def clocks(sets: Sets) -> None:
    if "online_retail" in sets:
        header = ["", "Changes a fortnight", "Days planted", "Told by the 11:00 row", "By 12:00"]
        print_table("A shop's day without orders", header, calendar.shop(*sets["online_retail"]))
    if "abilene" in sets:
        header = ["", "Days planted", "With an alarm", "With one when nothing is planted"]
        print_table("A backbone's flat day", header, calendar.flat_days(sets["abilene"]))


def ablations(sets: Sets) -> None:
    def rows() -> Rows:
        for name, settings in ABLATIONS.items():
            scores = [score_detector(x, **settings).f1 for x in _labelled(sets).values()]
            delay = planted.bump_delay(0.07, 0.2, 100, **settings)[0]
            yield [name, float(np.mean(scores)), delay, planted.small_shift_delay(100, **settings)]

    print_table("Ablations", ["", "Mean F1", "Bump delay", "Small-shift delay"], rows())


def false_alarms(sets: Sets) -> None:
    def simulated(simulate: Any, arl: int) -> float:
        streams = [simulate(20 * arl, seed=seed) for seed in range(10)]
        return sum(len(Detector(arl=arl).update_many(x).changes) for x in streams) / 200

    def rows() -> Rows:
        for name, streams in _labelled(sets).items():
            scores = {arl: score_detector(streams, arl=arl) for arl in (1000, 10_000)}
            if scores[1000].quiet_rows >= LEAST_QUIET_ROWS:
                yield [name, *(s.false_alarms * arl / s.quiet_rows for arl, s in scores.items())]
        for name, simulate in QUIET_STREAMS.items():
            yield [name, simulated(simulate, 1000), simulated(simulate, 10_000)]

    print_table(
        "False alarms, as a multiple of the rate asked", ["", "arl=1,000", "arl=10,000"], rows()
    )


def relations(sets: Sets) -> None:
    rows = ([name, *row] for name in RELATED if name in sets for row in compare(sets[name]))
    header = ["", "", "Planted", "False alarms", "MOUSSE", "Its single-metric checks", *RIVALS]
    print_table("Broken relations caught, at equal false alarms", header, rows)


def naming(_: Sets) -> None:
    header = ["trials", "found within 30 rows", "named as the top three"]
    print_table(
        "3 of 100 features shift by 4 sigma", header, [[300, *planted.three_of_a_hundred(300)]]
    )


PARTS = {
    part.__name__: part
    for part in (ours, false_alarms, clocks, relations, naming, ablations, peers)
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that benchmarks.datasets has built")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    folders = [path.parent for path in sorted(arguments.data.glob("*/labels.csv"))]
    sets = {folder.name: load_set(folder) for folder in folders}
    if not sets:
        parser.error(f"there are no sets yet. Run: python -m benchmarks.datasets {arguments.data}")
    for name in arguments.only:
        PARTS[name](sets)


if __name__ == "__main__":
    main()
