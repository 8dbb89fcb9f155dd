"""Traffic between the 12 cities of the Abilene backbone. Each line is a 12 by 12 matrix."""

import numpy as np

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, regular_times, unscored

SOURCE = Repository("jrayzhang6/CFR-RL", "a97a1b9a32123beaa14c519adeea14100701649f")
WEEKS = ("AbileneTM", "AbileneTM2")
CITIES = 12
FIRST_DAY_ROWS = 288


def convert(fetch: Fetch) -> list[Entity]:
    between_cities = ~np.eye(CITIES, dtype=bool)
    features = [f"n{origin}-n{destination}" for origin, destination in np.argwhere(between_cities)]
    entities = []
    for week in WEEKS:
        values = np.loadtxt(fetch(SOURCE, f"data/{week}"), ndmin=2)[:, between_cities.ravel()]
        times = regular_times(len(values), minutes=5)
        entities.append(Entity(week, times, features, values, [unscored(FIRST_DAY_ROWS)]))
    return entities
