"""An alarm that `direction` or `min_change` suppresses does not blind the entity.

Feature 0 has the limit. Each drill plants a change that is suppressed at row `IGNORED`, and one
that matters at or after it. All is in spreads.
"""

import numpy as np
import pytest

from mousse_core import Detector
from tests.core.drills.fault import DOWN, UP, Fault
from tests.core.drills.scenery import gauges, generators

IGNORED, TRIALS = 1700, 25
FALLS_ONLY, LARGE_ONLY = {"direction": {0: "down"}}, {"min_change": {0: 30}}


def stage(rng, rows):
    return 500 + gauges(rng, IGNORED + rows, at_least=2)


def another_feature_steps_after_an_ignored_rise(rng):
    later = rng.integers(30)
    values = stage(rng, later + 8)
    values[IGNORED:, 0] += rng.choice([20, 1000])
    values[IGNORED + later :, 1] += 15
    return Fault(values, IGNORED + later, (1,), UP), FALLS_ONLY


def another_feature_steps_amid_ignored_bursts(rng):
    values = stage(rng, 508)
    for start in range(IGNORED, IGNORED + 500, 10):
        values[start : start + 3, 0] += rng.uniform(20, 200)
    values[-8:, 1] += 15
    return Fault(values, IGNORED + 500, (1,), UP), FALLS_ONLY


def fall_after_an_ignored_rise(rng):
    later = rng.integers(1, 30)
    values = stage(rng, later + 30)
    values[IGNORED:, 0] += 30
    values[IGNORED + later :, 0] -= 60
    return Fault(values, IGNORED + later, (0,), DOWN), FALLS_ONLY


def fall_after_an_ignored_spike(rng):
    later = rng.integers(1, 30)
    values = stage(rng, later + 30)
    values[IGNORED, 0] += 100
    values[IGNORED + later :, 0] -= 20
    return Fault(values, IGNORED + later, (0,), DOWN), FALLS_ONLY


def large_step_after_a_small_one(rng):
    later = rng.integers(1, 30)
    values = stage(rng, later + 8)
    values[IGNORED:, 0] += 15
    values[IGNORED + later :, 0] += 50
    return Fault(values, IGNORED + later, (0,), UP), LARGE_ONLY


def small_steps_add_up(rng):
    values = stage(rng, 1400)
    values[IGNORED:, 0] += 15 * (1 + np.arange(1400) // 200)
    return Fault(values, IGNORED, (0,), UP), LARGE_ONLY


def small_leak_adds_up(rng):
    values = stage(rng, 1500)
    values[IGNORED:, 0] += 0.06 * np.arange(1500)
    return Fault(values, IGNORED, (0,), UP), LARGE_ONLY


DRILLS = {
    drill.__name__: drill
    for drill in (
        another_feature_steps_after_an_ignored_rise,
        another_feature_steps_amid_ignored_bursts,
        fall_after_an_ignored_rise,
        fall_after_an_ignored_spike,
        large_step_after_a_small_one,
        small_steps_add_up,
        small_leak_adds_up,
    )
}


@pytest.mark.parametrize("name", DRILLS)
def test_what_matters_is_still_told(name):
    drawn = map(DRILLS[name], generators(name, TRIALS))
    assert sum(bool(fault.report(**limit)) for fault, limit in drawn) >= TRIALS - 1


@pytest.mark.parametrize("limit", [FALLS_ONLY, LARGE_ONLY], ids=["direction", "min_change"])
def test_a_suppressed_step_is_not_blamed_on_another_feature(limit):
    alarms = 0
    for rng in generators("blame", TRIALS):
        values = stage(rng, 200)
        values[IGNORED:, 0] += 20
        alarms += sum(c.seq >= IGNORED for c in Detector(**limit).update_many(values).changes)
    assert alarms <= 2  # Chance gives 0.5.


def related(rng):
    """Twelve features that follow two causes."""
    causes = rng.normal(size=(900, 2)) @ rng.normal(size=(2, 12))
    return 50 + causes + 0.3 * rng.normal(size=(900, 12))


@pytest.mark.parametrize("later", [2, 15, 40])
def test_a_subtle_change_is_found_as_often_after_a_suppressed_step(later):
    def found(step):
        for rng in generators("subtle", 60):
            values = related(rng)
            values[800:, 0] += step
            values[800 + later :, 1:5] += 1.2
            changes = Detector(min_change={0: 1000}).update_many(values).changes
            yield any(800 + later <= change.seq < 860 + later for change in changes)

    alone = sum(found(0))
    assert alone >= 45
    assert sum(found(40)) >= 0.9 * alone


@pytest.mark.parametrize("count", [4, 8, 11])
def test_a_suppressed_step_of_many_features_is_not_blamed_on_the_rest(count):
    alarms = 0
    for rng in generators("many", 40):
        values = related(rng)
        values[800:, :count] += 25
        changes = Detector(min_change=dict.fromkeys(range(count), 1000)).update_many(values).changes
        alarms += any(change.seq >= 800 for change in changes)
    assert alarms <= 2  # Chance gives 0.4.


def test_a_step_is_told_in_the_very_row_of_a_larger_jump_that_is_suppressed():
    values = np.random.default_rng(0).normal(size=(900, 12))
    values[800:, 1] += 8
    values[802, 0] += 500
    (change,) = Detector(direction={0: "down"}, views=["jump"]).update_many(values).changes
    assert (change.seq, change.features[0].index) == (802, 1)


def test_a_suppressed_feature_keeps_its_place_in_the_residual_vector():
    values = related(np.random.default_rng(0))
    values[800:, 0] += 20
    result = Detector(min_change={0: 1000}, residual_vector=True).update_many(values)
    assert np.isfinite(result.residual_vector[100:]).all()
    assert result.residual_vector[801, 0] > 10 > abs(result.residual_vector[840, 0])
