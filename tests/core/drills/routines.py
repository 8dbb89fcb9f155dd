"""Streams in which nothing is wrong. Each drill returns its rows, and how many are for learning."""

import numpy as np

from mousse_core import Detector
from mousse_core.simulate.stream import with_gaps
from tests.core.drills.scenery import (
    DAY,
    clumped_counts,
    daylight,
    gauges,
    measured,
    requests,
    sluggish,
    switch,
)

ROWS, LEARNING = 10_000, 3000
ROUTINES = {}


def routine(drill):
    ROUTINES[drill.__name__] = drill
    return drill


def excess_of_alarms(cases, arl=10_000):
    """The false alarms raised, over those that `arl` asks for."""
    alarms = rows = 0
    for values, learning in cases:
        changes = Detector(arl=arl).update_many(values).changes
        alarms += sum(change.seq >= learning for change in changes)
        rows += len(values) - learning
    return alarms * arl / rows


@routine
def noise(rng):
    return measured(rng, gauges(rng, ROWS)), 0


@routine
def noise_with_gaps(rng):
    return with_gaps(measured(rng, gauges(rng, ROWS, at_least=6)), rng.uniform(0.1, 0.5), rng), 0


@routine
def features_that_drop_out(rng):
    values = measured(rng, gauges(rng, ROWS, at_least=6))
    for start in rng.integers(0, ROWS, 25):
        values[start : start + rng.integers(5, 400), rng.random(values.shape[1]) < 0.3] = np.nan
    return values, 0


@routine
def rounded_readings(rng):
    """A thermometer that reads whole degrees repeats itself for long."""
    values = sluggish(gauges(rng, ROWS), 0.98)
    return np.round(40 + values * rng.uniform(0.3, 3, values.shape[1])), LEARNING


@routine
def skewed_latencies(rng):
    return np.exp(rng.uniform(0.4, 1) * gauges(rng, ROWS)), LEARNING


@routine
def sparse_counts(rng):
    rates = np.exp(rng.uniform(-7, -3, rng.choice([2, 12, 60])))
    return rng.poisson(rates, (ROWS, len(rates))).astype(float), LEARNING


@routine
def overdispersed_counts(rng):
    return clumped_counts(rng, ROWS, rng.choice([1, 5, 30])), 0


@routine
def days_and_nights(rng):
    return requests(rng, daylight(rng, 9)), 2 * DAY


@routine
def wandering_gauges(rng):
    return measured(rng, np.cumsum(gauges(rng, ROWS), axis=0)), LEARNING


@routine
def slowly_wandering_gauges(rng):
    """Noise around a level that goes where it likes over hours."""
    values = gauges(rng, ROWS)
    return measured(rng, values + 5 * sluggish(rng.standard_normal(values.shape), 0.998)), LEARNING


@routine
def steady_growth(rng):
    values = gauges(rng, ROWS)
    values[:, 0] += np.arange(ROWS) * rng.uniform(0.005, 0.5)
    return measured(rng, values), LEARNING


@routine
def on_off_flags(rng):
    values = measured(rng, gauges(rng, ROWS))
    for feature in range(min(values.shape[1], 3)):
        values[:, feature] = switch(rng, ROWS, dwell=rng.uniform(20, 200))
    return values, LEARNING


@routine
def machine_that_runs_and_rests(rng):
    values = gauges(rng, ROWS)
    running = switch(rng, ROWS, dwell=rng.uniform(50, 200))[:, None]
    return measured(rng, values + running * rng.uniform(10, 40, values.shape[1])), LEARNING


@routine
def machine_that_is_switched_off(rng):
    running = switch(rng, ROWS, dwell=rng.uniform(50, 200))[:, None]
    return running * measured(rng, gauges(rng, ROWS)), LEARNING


@routine
def backup_every_night(rng):
    values, rows = gauges(rng, 12 * DAY), rng.integers(3, 60)
    for start in rng.integers(60, 1300) + DAY * np.arange(12) + rng.integers(5, size=12):
        values[start : start + rows, :3] += rng.uniform(45, 55)
    return measured(rng, values), 6 * DAY


@routine
def bursts_of_work(rng):
    values, start = gauges(rng, ROWS), 0
    while (start := start + 25 + int(rng.exponential(120))) < ROWS:
        values[start : start + rng.integers(2, 25), :4] += rng.uniform(40, 55)
    return measured(rng, values), LEARNING


@routine
def sawtooth(rng):
    """A log fills its disk, and is rotated."""
    values, period = gauges(rng, ROWS), rng.uniform(50, 400)
    written = np.cumsum(rng.exponential(1 / period, ROWS))
    values[:, 0] += rng.uniform(30, 150) * (written % 1)
    return measured(rng, values), LEARNING
