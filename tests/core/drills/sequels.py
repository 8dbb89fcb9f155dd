"""Changes that come after another, which must not hide them. Each drill returns a `Fault`."""

import numpy as np

from tests.core.drills.fault import DOWN, EITHER, UP, Fault, moved
from tests.core.drills.scenery import (
    gauges,
    lifetime,
    measured,
)

SEQUELS = {}


def sequel(drill):
    SEQUELS[drill.__name__] = drill
    return drill


def after_a_step(rng, apart, rows):
    """Feature 1 has stepped. Returns the values, and the row so far after that."""
    first = lifetime(rng)
    values = gauges(rng, first + apart + rows, at_least=2)
    values[first:, 1] += rng.uniform(12, 40)
    return values, first + apart


@sequel
def same_feature_steps_again(rng):
    first = lifetime(rng)
    start = first + rng.integers(50, 500)
    values = gauges(rng, start + 5)
    values[first:, 0] += rng.uniform(15, 100)
    return moved(rng, values, start, 13, feature=0)


@sequel
def another_feature_steps_just_after(rng):
    return moved(rng, *after_a_step(rng, rng.integers(3, 24), 8), 25, feature=0)


@sequel
def small_step_grows_huge(rng):
    first = lifetime(rng)
    start = first + rng.integers(3, 24)
    values = gauges(rng, start + 8)
    values[first:, 0] += 12
    return moved(rng, values, start, 1000, feature=0, way=UP)


@sequel
def step_just_after_a_spike(rng):
    blip = lifetime(rng)
    start = blip + rng.integers(4, 24)
    values = gauges(rng, start + 25)
    values[blip, 0] += rng.uniform(20, 60)
    return moved(rng, values, start, 30, feature=0, way=UP)


@sequel
def step_after_garbage(rng):
    """An exporter sends a few absurd values, such as an unsigned -1."""
    garbage = lifetime(rng)
    start = garbage + rng.integers(50, 400)
    case = moved(rng, gauges(rng, start + 5), start, 13, feature=0)
    case.values[garbage : garbage + rng.integers(1, 6), 0] = rng.choice([2.0**64, -1e15, 0])
    return case


@sequel
def third_outage(rng):
    starts = lifetime(rng) + np.cumsum([0, *rng.integers(150, 1200, 2)])
    values = measured(rng, gauges(rng, starts[-1] + 5))
    dead = tuple(range(rng.integers(1, min(values.shape[1], 4) + 1)))
    for start in starts:
        values[start : start + rng.integers(8, 100), dead] = 0
    return Fault(values, starts[-1], dead, DOWN)


@sequel
def another_feature_steps_on_its_heels(rng):
    return moved(rng, *after_a_step(rng, rng.integers(1, 3), 40), 1000, feature=0)


@sequel
def another_feature_spikes_just_after(rng):
    values, start = after_a_step(rng, rng.integers(4, 24), 30)
    values[start : start + 2, 0] += 1000
    return Fault(measured(rng, values), start, (0,), UP)


@sequel
def another_feature_turns_erratic_just_after(rng):
    values, start = after_a_step(rng, rng.integers(4, 24), 100)
    values[start:, 0] += rng.normal(0, 10, 100)
    return Fault(measured(rng, values), start, (0,), EITHER)


@sequel
def surge_ends_in_an_outage(rng):
    surge = lifetime(rng)
    start = surge + rng.integers(5, 24)
    values = measured(rng, gauges(rng, start + 40))
    values[surge:, 0] *= 3
    values[start:, 0] = 0
    return Fault(values, start, (0,), DOWN)


@sequel
def sixth_link_fails(rng):
    starts = lifetime(rng) + 300 * np.arange(6)
    values = measured(rng, gauges(rng, starts[-1] + 5, at_least=6))
    for link, start in enumerate(starts):
        values[start : start + 30, link] = 0
    return Fault(values, starts[-1], (5,), DOWN)


@sequel
def third_spike(rng):
    starts = lifetime(rng) + 500 * np.arange(3)
    values = gauges(rng, starts[-1] + 4)
    values[starts, 0] += 30
    return Fault(measured(rng, values), starts[-1], (0,), UP)


@sequel
def third_freeze(rng):
    starts = lifetime(rng) + 500 * np.arange(3)
    values = measured(rng, gauges(rng, starts[-1] + 60))
    for start in starts:
        values[start : start + 60, 0] = values[start, 0]
    return Fault(values, starts[-1], (0,), EITHER)


@sequel
def leak_returns_after_a_restart(rng):
    starts = lifetime(rng, 1600, 2500) + np.array([0, 3000])
    values = gauges(rng, starts[-1] + 1000)
    for start in starts:
        values[start : start + 1000, 0] += np.arange(1000) * 0.03
    return Fault(measured(rng, values), starts[-1], (0,), UP)


@sequel
def leak_after_garbage(rng):
    start = lifetime(rng, 2000, 4000)
    values, garbage = gauges(rng, start + 1500), start - rng.integers(100, 1000)
    values[start:, 0] += np.arange(1500) / 75
    values[garbage : garbage + 4, 0] = 2.0**64
    return Fault(measured(rng, values), start, (0,), UP)
