"""BGP updates by the minute, around three worms and a blackout, from Trajković's group at SFU.

A line has four columns for the time of day, then the features, then 1 during the event.
"""

import numpy as np

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, regular_times, runs, unscored

SOURCE = Repository("zhida-li/BGPGuard", "6a191db4851487b842698cbe8a0798c80838eeb3")
RECORDINGS = ("Code_Red_I", "Nimda", "Slammer", "Moscow_blackout", "RIPE_regular")
TIME_COLUMNS = 4
FIRST_DAY_ROWS = 1440
FEATURES = (
    *("announcements", "withdrawals", "announced_nlri", "withdrawn_nlri"),
    *("avg_as_path", "max_as_path", "avg_unique_as_path"),
    *("dup_announcements", "implicit_withdrawals", "dup_withdrawals"),
    *("max_edit_distance", "arrival_rate", "avg_edit_distance"),
    *(f"max_as_path_eq_{length}" for length in range(11, 21)),
    *(f"max_edit_eq_{distance}" for distance in range(7, 17)),
    *("igp", "egp", "incomplete", "packet_size"),
)


def convert(fetch: Fetch) -> list[Entity]:
    entities = []
    for name in RECORDINGS:
        rows = np.loadtxt(fetch(SOURCE, f"src/data_historical/{name}.csv"), delimiter=",", ndmin=2)
        labels = [unscored(FIRST_DAY_ROWS), *(Label(*run, name) for run in runs(rows[:, -1] == 1))]
        times = regular_times(len(rows), minutes=1)
        entities.append(Entity(name, times, FEATURES, rows[:, TIME_COLUMNS:-1], labels))
    return entities
