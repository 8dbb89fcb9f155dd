"""Faults are reported, routine is not, and `arl` trades the one against the other."""

from itertools import pairwise

import numpy as np
import pytest

from mousse_core import Detector
from tests.core.drills.fault import moved
from tests.core.drills.faults import FAULTS
from tests.core.drills.routines import ROUTINES, excess_of_alarms
from tests.core.drills.scenery import gauges, generators, lifetime, measured
from tests.core.drills.sequels import SEQUELS

CHANGES = FAULTS | SEQUELS
TRIALS, MOST_MISSED = 30, 1


def missed(name, **settings):
    """The numbers of the trials whose fault was not told."""
    faults = map(CHANGES[name], generators(name, TRIALS))
    return [trial for trial, fault in enumerate(faults) if not fault.report(**settings)]


@pytest.mark.parametrize("name", CHANGES)
def test_a_fault_is_told(name):
    assert missed(name)[MOST_MISSED:] == []


@pytest.mark.parametrize(
    "name",
    [
        "same_feature_steps_again",
        "another_feature_steps_just_after",
        "third_outage",
        "outage_in_the_small_hours",
        "rare_errors_surge",
    ],
)
def test_a_gross_fault_is_told_at_an_arl_of_a_million(name):
    assert missed(name, arl=1_000_000)[MOST_MISSED:] == []


@pytest.mark.parametrize("name", ROUTINES)
def test_routine_raises_at_most_twice_the_alarms_asked(name):
    assert excess_of_alarms(map(ROUTINES[name], generators(name, 10))) <= 2


def test_new_entities_raise_at_most_twice_the_alarms_asked():
    fleet = [(measured(rng, gauges(rng, 300)), 0) for rng in generators("fleet", 400)]
    assert excess_of_alarms(fleet) <= 2


def test_a_lower_arl_catches_more():
    def faint_step(rng):
        start = lifetime(rng, 500, 1500)
        return moved(rng, gauges(rng, start + 15), start, rng.uniform(2, 7))

    faults = [faint_step(rng) for rng in generators("faint", 80)]
    caught = [sum(bool(f.report(arl=arl)) for f in faults) for arl in (1e3, 1e4, 1e6)]
    assert all(more >= fewer + 5 for more, fewer in pairwise(caught)), caught


LASTING_FAULTS = {
    "step": lambda before, after, rng: (before, after + 30),
    "freeze": lambda before, after, rng: (before, after[0]),
    "erratic": lambda before, after, rng: (before, after + rng.normal(0, 10, after.shape)),
    "leak": lambda before, after, rng: (before, after + 0.03 * np.arange(len(after))[:, None]),
    "waking": lambda before, after, rng: (0, after),
}


@pytest.mark.parametrize("name", LASTING_FAULTS)
def test_a_fault_that_lasts_is_no_flood(name):
    counts = []
    for rng in generators(name, 20):
        values = 100 + gauges(rng, 3600)
        before, after = np.split(values[:, : rng.choice([1, 100])], [1800])
        before[:], after[:] = LASTING_FAULTS[name](before, after, rng)
        counts.append(sum(c.seq >= 1800 for c in Detector().update_many(values).changes))
    assert min(counts) >= 1
    assert np.mean(counts) <= 1.5
