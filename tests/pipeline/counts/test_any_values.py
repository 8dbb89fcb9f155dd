"""No value and no time makes the tests of counts raise, or write a number that is none."""

import json

import numpy as np
import pytest

from bytewax_mousse.display.sentences import sentence
from bytewax_mousse.partition.processor import Processor
from tests.pipeline.counts.ledgers import RECIPE, at, steady, times, watch

ODD = [0, 0, 1, -1, 0.5, 1e-300, 1e9, 1e30, 1e308, -1e308, np.nan, np.inf]
RATIOS = {"rates": {"rate": "a / b", "inverse": "b / a"}, "explain_by": ("side",)}
MAPPINGS = [
    RATIOS,
    RATIOS | {"bucket": "10m", "counts": ("a", "b")},
    RATIOS | {"counters": ("a", "b"), "tags": ("side",)},
    RATIOS | {"bucket": "7m", "events": True, "categories": ("side",), "max_categories": 1},
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(8))
def test_odd_values_and_times(seed):
    rng, count, mapping = np.random.default_rng(seed), 1500, MAPPINGS[seed % len(MAPPINGS)]

    def column(usual):
        values = rng.poisson(usual, count).astype(float)
        values = values.cumsum() if "counters" in mapping else values
        for start in rng.integers(count, size=8):
            values[start : start + rng.choice([1, 5, 200])] = rng.choice(ODD)
        return values

    minutes = np.cumsum(rng.choice([0, 3, 5, -20, 3000], count, p=[0.2, 0.5, 0.29, 0.009, 0.001]))
    minutes[rng.integers(count, size=3)] = rng.choice([-25_000_000, 0, 100_000_000], 3)
    rows = {"entity": rng.choice(["x", "y"], count), "side": rng.choice(["l", "r", ""], count)}
    rows |= {"a": column(rng.choice([0.1, 45])), "b": column(50), "c": column(3)}
    rows |= {} if seed % 8 == 4 else {"time": times(minutes)}
    heard = watch(rows, arl=100, **mapping)
    counted = [each for each in heard.records("incidents") if each["counts"]]
    assert counted
    for record in counted:
        json.dumps(record, allow_nan=False)
        assert 0 <= record["severity"] <= 1000
        assert "nan" not in sentence(record)
    assert Processor.from_bytes(heard.processor.to_bytes()).stats() == heard.processor.stats()


def test_a_category_with_more_values_than_tests_is_quiet():
    flows = steady(60, at(2))
    flows["result"] = np.random.default_rng(0).zipf(1.3, len(flows["time"])).astype(str)
    heard = watch(flows, **RECIPE | {"rates": {}, "explain_by": (), "bucket": "1m"})
    assert len(heard.incidents) <= 1
