"""Online services from JumpStarter's second data set. Only the test part of each is labelled."""

import numpy as np

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import (
    Entity,
    Label,
    numbered_features,
    regular_times,
    runs,
    unscored,
)

SOURCE = Repository("NetManAIOps/JumpStarter", "9c5602f8188767b601cef92a61169d12074f2a98")
SERVICES = [f"service{number}" for number in range(0, 30, 2)]


def _service(fetch: Fetch, name: str) -> Entity:
    train, test, flags = (
        np.loadtxt(fetch(SOURCE, f"dataset/Dataset2/{part}/{name}.csv"), delimiter=",", ndmin=2)
        for part in ("train", "test", "test_label")
    )
    values, offset = np.vstack([train, test]), len(train)
    labels = [unscored(offset)]
    labels += [Label(offset + start, offset + end) for start, end in runs(flags[:, 0] == 1)]
    times = regular_times(len(values), minutes=5)
    return Entity(f"d2-{name}", times, numbered_features(values.shape[1]), values, labels)


def convert(fetch: Fetch) -> list[Entity]:
    return [_service(fetch, name) for name in SERVICES]
