"""What follows the clock is quiet, and an incident leaves no echo."""

from dataclasses import replace

import numpy as np
import pytest

from mousse_core import Detector
from tests.core.drills.scenery import gauges, generators, measured
from tests.core.seasonal.weeks import (
    HOUR,
    START,
    Timed,
    every,
    opening_hours,
    orders,
    with_jobs,
)

TRIALS = 8


def closed_sundays(rng):
    days = every(5, 42)
    return orders(rng, days, opening_hours(rng, days)), 14


def closed_weekends_in_hourly_rows(rng):
    days = every(60, 120)
    return orders(rng, days, opening_hours(rng, days, closed=(5, 6))), 21


def weekly_job(rng):
    at = rng.uniform(1, 6.9)
    return with_jobs(rng, every(5, 42), at + 7 * np.arange(6), rng.uniform(20, 200)), 14


def job_on_working_days(rng):
    starts = [day + 0.3 for day in range(35) if day % 7 < 5]
    return with_jobs(rng, every(5, 35), starts, 40), 14


def new_nightly_job(rng):
    return with_jobs(rng, every(5, 45), 0.2 + np.arange(20, 45), 50), 25


def job_that_was_retired(rng):
    return with_jobs(rng, every(5, 45), 0.2 + np.arange(20), 50), 25


def after_a_day_without_trade(rng):
    days = every(5, 35)
    return orders(rng, days, np.where(days // 1 == 16, 0.05, opening_hours(rng, days))), 17


def after_a_job_at_noon(rng):
    return with_jobs(rng, every(5, 35), [*(0.1 + np.arange(35)), 16.5], 60), 16.7


def after_a_gap_of_days(rng):
    days = every(5, 35)
    days = days[(days < 16.5) | (days > 22.1)]
    return orders(rng, days, opening_hours(rng, days)), 22.2


@pytest.mark.parametrize(
    "routine",
    [
        closed_sundays,
        closed_weekends_in_hourly_rows,
        weekly_job,
        job_on_working_days,
        new_nightly_job,
        job_that_was_retired,
        after_a_day_without_trade,
        after_a_job_at_noon,
        after_a_gap_of_days,
    ],
)
def test_it_raises_no_more_alarms_than_asked(routine):
    alarms = rows = 0
    for stream, since in map(routine, generators(routine.__name__, TRIALS)):
        changes = stream.changes(since)
        assert [(day, change) for day, change in changes if change.kind == "calendar"] == []
        alarms, rows = alarms + len(changes), rows + np.sum(stream.days >= since)
    assert alarms <= np.ceil(rows / 10_000)


@pytest.mark.parametrize("wanders", [False, True])
def test_a_stream_with_no_cycle_is_judged_as_without_times(wanders):
    for rng in generators("no cycle", TRIALS):
        days = every(5, 30)
        values = gauges(rng, len(days))[:, :6]
        values = values.cumsum(axis=0) if wanders else values
        values[6000:, 0] += 15
        stream = Timed(days, measured(rng, values))
        changes = [replace(change, onset_time=None) for _, change in stream.changes()]
        assert changes == Detector().update_many(stream.values).changes


def moved_shop(rng, hours):
    days = every(5, 45)
    return orders(rng, days, opening_hours(rng, days, late=lambda days: hours * HOUR * (days > 22)))


def moved_job(rng, hours):
    starts = rng.uniform(0.1, 0.9) + np.arange(45) + hours * HOUR * (np.arange(45) >= 22)
    return with_jobs(rng, every(5, 45), starts, rng.choice([15, 45, 150]))


@pytest.mark.parametrize("hours", [-1, 1])
@pytest.mark.parametrize("moved", [moved_shop, moved_job])
def test_a_schedule_that_moves_by_an_hour_costs_at_most_one_change(moved, hours):
    counts = [len(moved(rng, hours).changes(22, arl=1e5)) for rng in generators("moved", TRIALS)]
    assert max(counts) <= 1, counts


def test_a_time_zone_follows_daylight_saving():
    # The clocks of New York go forward on day 34.
    starts = 0.4 + np.arange(42) - HOUR * (np.arange(42) >= 34)
    stream = with_jobs(np.random.default_rng(1), every(5, 42), starts, 20)
    assert len(stream.changes(30, arl=1e5)) == 1
    assert stream.changes(30, arl=1e5, timezone="America/New_York") == []


def test_a_holiday_is_neither_judged_nor_learnt():
    rng = np.random.default_rng(0)
    days = every(5, 29.6)
    away = (days >= 16) & (days < 27) | (days >= 29)
    stream = orders(rng, days, np.where(away, 0.05, opening_hours(rng, days)))
    holidays = [(START.astype("datetime64[D]") + 16, START.astype("datetime64[D]") + 26)]
    calendar = [int(day) for day, c in stream.changes(holidays=holidays) if c.kind == "calendar"]
    assert calendar == [29]
    assert stream.told(16, 17, -1)
