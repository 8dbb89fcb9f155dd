"""Changes that anyone would see on a plot. Each drill returns a `Fault`."""

from dataclasses import replace

import numpy as np

from mousse_core.simulate.stream import with_gaps
from tests.core.drills.fault import DOWN, EITHER, UP, Fault, moved
from tests.core.drills.scenery import (
    DAY,
    clumped_counts,
    daylight,
    gauges,
    lifetime,
    measured,
    requests,
    sluggish,
    switch,
)

FAULTS = {}


def fault(drill):
    FAULTS[drill.__name__] = drill
    return drill


@fault
def step(rng):
    start = lifetime(rng)
    return moved(rng, gauges(rng, start + 5), start, rng.uniform(10, 14))


@fault
def spike(rng):
    start = lifetime(rng)
    values, way = gauges(rng, start + 4), rng.choice([UP, DOWN])
    values[start, -1] += way * rng.uniform(15, 25)
    return Fault(measured(rng, values), start, (values.shape[1] - 1,), way)


@fault
def step_over_a_few_rows(rng):
    start, rise = lifetime(rng), rng.integers(3, 12)
    values = gauges(rng, start + rise + 5)
    values[start:, 0] += 30 * np.minimum(np.arange(1, rise + 6) / rise, 1)
    return Fault(measured(rng, values), start, (0,), UP)


@fault
def step_among_gaps(rng):
    """Up to two values in five are missing, so the report may wait for a few more rows."""
    start = lifetime(rng)
    case = moved(rng, gauges(rng, start + 15, at_least=6), start, 12)
    return replace(case, values=with_gaps(case.values, rng.uniform(0.1, 0.4), rng))


@fault
def step_during_a_gap(rng):
    start = lifetime(rng)
    case = moved(rng, gauges(rng, start + 5, at_least=3), start, 20)
    case.values[start - rng.integers(5, 60) : start, case.features] = np.nan
    return case


@fault
def step_of_a_seldom_sampled_feature(rng):
    every = rng.choice([5, 15])
    start = every * lifetime(rng, 100, 400)
    case = moved(rng, gauges(rng, start + 4 * every, at_least=6), start, 15)
    case.values[np.arange(len(case.values)) % every > 0, case.features] = np.nan
    return case


@fault
def gross_step_just_after_the_warm_up(rng):
    start = rng.integers(30, 70)
    return moved(rng, gauges(rng, start + 5), start, rng.uniform(50, 200))


@fault
def outage_in_the_small_hours(rng):
    days = rng.integers(1, 8)
    start = days * DAY + rng.integers(90, 270)
    values = requests(rng, daylight(rng, days + 1))[: start + 10]
    values[start:] = 0
    return Fault(values, start, (0, 1), DOWN)


@fault
def rare_errors_surge(rng):
    days = rng.integers(0, 6)
    start = days * DAY + rng.integers(600, 1200)
    values = requests(rng, daylight(rng, days + 1))[: start + 5]
    values[start:, 3] = rng.poisson(rng.uniform(10, 30), 5)
    return Fault(values, start, (3,), UP)


@fault
def clumped_count_surges(rng):
    start = lifetime(rng)
    values = clumped_counts(rng, start + 8, rng.choice([1, 5, 30]))
    values[start:, 0] += np.ceil(2.5 * values[:, 0].max())
    return Fault(values, start, (0,), UP)


@fault
def sensor_sticks(rng):
    start = lifetime(rng)
    values = measured(rng, gauges(rng, start + 40))
    values[start:, 0] = values[start, 0]
    return Fault(values, start, (0,), EITHER)


@fault
def exporter_sticks(rng):
    start = lifetime(rng)
    values = measured(rng, gauges(rng, start + 40))
    values[start:] = values[start]
    return Fault(values, start, tuple(range(values.shape[1])), EITHER)


@fault
def feature_turns_erratic(rng):
    start = lifetime(rng)
    values = gauges(rng, start + 30)
    values[start:, 0] += rng.normal(0, rng.uniform(6, 12), 30)
    return Fault(measured(rng, values), start, (0,), EITHER)


@fault
def leak(rng):
    """A spread in every 40 to 150 rows. It is due by the time that it has come to 15."""
    start, rows = lifetime(rng, 1500), rng.integers(600, 2250)
    values, way = gauges(rng, start + rows), rng.choice([UP, DOWN])
    values[start:, 0] += way * 15 * np.arange(rows) / rows
    return Fault(measured(rng, values), start, (0,), way)


@fault
def leak_in_a_young_entity(rng):
    start, rows = lifetime(rng, 300, 1000), rng.integers(200, 500)
    values = gauges(rng, start + rows)
    values[start:, 0] += 30 * np.arange(rows) / rows
    return Fault(measured(rng, values), start, (0,), UP)


@fault
def wandering_gauge_leaps(rng):
    """By 25 times its usual move from one row to the next."""
    start = lifetime(rng)
    values = gauges(rng, start + 5)
    values[:, 0] = np.cumsum(rng.standard_normal(start + 5))
    return moved(rng, values, start, 25, feature=0)


@fault
def step_beside_a_switch(rng):
    start = lifetime(rng, 2000)
    values = gauges(rng, start + 8, at_least=2)
    values[:, 1] += 50 * switch(rng, start + 8, dwell=80)
    return moved(rng, values, start, 15, feature=0)


@fault
def step_beside_spiky_features(rng):
    start = lifetime(rng, 1000)
    values = gauges(rng, start + 8, at_least=6)
    values[:, 1:4] = np.exp(1.5 * sluggish(rng.standard_normal((start + 8, 3)), 0.5))
    return moved(rng, values, start, 15, feature=0)


@fault
def burst_is_far_larger_than_usual(rng):
    start = lifetime(rng, 2000)
    values = gauges(rng, start + 5)
    for begin in range(40, start - 60, rng.integers(90, 200)):
        values[begin : begin + 6, 0] += rng.uniform(25, 35)
    return moved(rng, values, start, 300, feature=0, way=UP)


@fault
def flag_is_raised(rng):
    start = lifetime(rng)
    values = measured(rng, gauges(rng, start + 5))
    values[:, 0] = np.arange(start + 5) >= start
    return Fault(values, start, (0,), UP)


@fault
def idle_service_wakes(rng):
    start = lifetime(rng)
    values = measured(rng, gauges(rng, start + 5))
    values[:start] = 0
    return Fault(values, start, tuple(range(values.shape[1])), UP)


@fault
def ramp_over_an_hour(rng):
    start, rise = lifetime(rng), rng.integers(30, 120)
    values = gauges(rng, start + rise + 10)
    values[start:, 0] += 30 * np.minimum(np.arange(rise + 10) / rise, 1)
    return Fault(measured(rng, values), start, (0,), UP)


@fault
def small_count_dies(rng):
    start = lifetime(rng, 500)
    values = rng.poisson(rng.uniform(4, 10), (start + 60, rng.choice([1, 4, 20]))).astype(float)
    values[start:, 0] = 0
    return Fault(values, start, (0,), DOWN)


@fault
def signed_sensor_sticks_at_zero(rng):
    start = lifetime(rng)
    values = gauges(rng, start + 100)
    values[start:, 0] = 0
    return Fault(values, start, (0,), EITHER)


@fault
def rising_gauge_sticks(rng):
    start = lifetime(rng)
    values = gauges(rng, start + 60)
    values[:, 0] = np.cumsum(rng.uniform(1, 5, start + 60) * (np.arange(start + 60) <= start))
    return Fault(measured(rng, values), start, (0,), EITHER)


@fault
def last_feature_left_steps(rng):
    start = lifetime(rng)
    case = moved(rng, gauges(rng, start + 30, at_least=6), start, 100, feature=0)
    case.values[start:, 1:] = np.nan
    return case


def _bursts(rng, rows, shape):
    """At random times, about one in 150 rows, each with its own size and length."""
    added, start = np.zeros(rows), 0
    while (start := start + 40 + int(rng.exponential(110))) < rows - 100:
        added[start : start + 60] += rng.uniform(35, 60) * shape(np.arange(60) / rng.uniform(6, 20))
    return added


@fault
def burst_goes_on(rng):
    start = lifetime(rng, 2500)
    values = gauges(rng, start + 200)
    values[:start, 0] += _bursts(rng, start, lambda age: age < 1)
    return moved(rng, values, start, 45, feature=0, way=UP)


@fault
def cache_stays_cold(rng):
    """After each restart the hit rate dips, and soon climbs back. This time it does not."""
    start = lifetime(rng, 2500)
    values = gauges(rng, start + 200)
    values[:start, 0] -= _bursts(rng, start, lambda age: np.exp(-age))
    return moved(rng, values, start, 45, feature=0, way=DOWN)
