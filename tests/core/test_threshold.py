"""Thresholds, by formula and by simulation."""

import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_core import Config, Detector, glr_threshold
from mousse_core.evaluate.monte_carlo import monte_carlo_threshold
from tests.core.oracle.subspace.published import glr

CONFIG = Config(preset="paper", max_leaves=1, warmup=200, null="training", arl=1000)


def heavy_tails(rng):
    return rng.standard_t(5, (400, 12))


@pytest.mark.parametrize(
    ("arl", "b"), [(1e3, 3.727), (5e3, 4.172), (1e4, 4.347), (1e5, 4.878), (1e6, 5.349)]
)
def test_the_formula_is_pinned(arl, b):
    assert glr_threshold(arl) == pytest.approx(b, abs=1e-3)


@pytest.mark.parametrize(("arl", "printed"), [(1000, 3.94), (5000, 4.35), (10_000, 4.52)])
def test_the_papers_thresholds_are_those_for_twice_the_arl(arl, printed):
    assert glr_threshold(2 * arl) == pytest.approx(printed, abs=0.02)


@given(st.floats(20, 1e100))
def test_a_longer_arl_needs_a_higher_threshold(arl):
    assert glr_threshold(1.1 * arl) > glr_threshold(arl)


@pytest.mark.parametrize("arl", [1, 0, -5, math.inf, math.nan])
def test_an_impossible_arl_is_refused(arl):
    with pytest.raises(ValueError, match="arl must be"):
        glr_threshold(arl)


def test_the_formula_holds_for_gaussian_residuals():
    residuals = np.random.default_rng(0).normal(size=50_000)

    _, alarms = glr(residuals, glr_threshold(200), window=50, null_rows=20_000)

    assert 30_000 / len(alarms) == pytest.approx(200, rel=0.3)


def test_a_simulated_threshold_gives_its_arl_where_the_formula_does_not():
    def measured_arl(config):
        rng, rows, alarms = np.random.default_rng(1), 0, 0
        for _ in range(500):
            changes = Detector(**asdict(config)).update_many(heavy_tails(rng)).changes
            rows, alarms = rows + (changes[0].seq - 199 if changes else 200), alarms + bool(changes)
        return rows / alarms

    threshold = monte_carlo_threshold(heavy_tails, CONFIG)

    assert measured_arl(replace(CONFIG, threshold=threshold)) == pytest.approx(1000, rel=0.3)
    assert measured_arl(CONFIG) < 300


def test_a_simulated_threshold_depends_on_the_seed_and_not_on_a_set_threshold():
    first, again, other = (
        monte_carlo_threshold(heavy_tails, replace(CONFIG, threshold=b), trials=40, seed=seed)
        for b, seed in [(None, 0), (2, 0), (None, 1)]
    )

    assert first == again != other


@pytest.mark.parametrize(
    ("simulate", "arl", "trials", "advice"),
    [
        (heavy_tails, 1e6, 20, "more trials, or longer streams"),
        (heavy_tails, 10, 20, "more trials, or shorter streams"),
        (heavy_tails, 1000, 0, "trials must be 1 or more"),
        (lambda rng: heavy_tails(rng)[:150], 1000, 20, "more than the 200 rows"),
    ],
)
def test_a_simulation_that_cannot_place_the_threshold_says_why(simulate, arl, trials, advice):
    with pytest.raises(ValueError, match=advice):
        monte_carlo_threshold(simulate, replace(CONFIG, arl=arl), trials=trials)
