"""What fails to happen, or happens at the wrong time, is told."""

import numpy as np
import pytest

from tests.core.drills.scenery import generators
from tests.core.seasonal.weeks import HOUR, MINUTE, every, opening_hours, orders, with_jobs

TRIALS = 12


def no_morning(rng, minutes=5, days=None):
    days = every(minutes, 17.6) if days is None else days
    load = opening_hours(rng, days)
    load[days > 17] = 0.05
    return orders(rng, days, load).told(17, 17.55, -1)


def no_morning_in_hourly_rows(rng):
    return no_morning(rng, 60)


def no_morning_in_uneven_rows(rng):
    days = np.cumsum(rng.exponential(6 * MINUTE, 5000))
    return no_morning(rng, days=days[days < 17.6])


def no_morning_after_days_of_silence(rng):
    days = every(5, 17.6)
    return no_morning(rng, days=days[(days < 12) | (days > 16.9)])


def no_evening(rng):
    days = every(5, 16)
    load = opening_hours(rng, days)
    load[days > 15.55] = 1
    return orders(rng, days, load).told(15.7, 16, 1)


def open_on_a_closed_day(rng):
    days = every(5, 27.6)
    load = opening_hours(rng, days)
    load[days >= 27] = np.interp(days[days >= 27] - 2, days, load)
    return orders(rng, days, load).told(27, 27.55, 1)


def no_nightly_job(rng):
    at, minutes = rng.uniform(0.05, 0.9), rng.choice([4, 20, 75])
    return with_jobs(rng, every(1, 10), at + np.arange(9), minutes).told(9 + at, 9 + at + HOUR, -1)


def no_weekly_job(rng):
    at = rng.uniform(1, 6.9)
    stream = with_jobs(rng, every(5, 28 + at + 0.1), at + 7 * np.arange(4), rng.uniform(20, 120))
    return stream.told(28 + at, 28 + at + HOUR, -1)


def no_job_two_nights_running(rng):
    at, minutes = rng.uniform(0.05, 0.9), rng.choice([20, 75])
    stream = with_jobs(rng, every(2, 12), at + np.arange(10), minutes)
    return stream.told(10 + at, 10 + at + HOUR, -1) and stream.told(11 + at, 11 + at + HOUR, -1)


def job_at_noon_two_days_running(rng):
    starts = [*(0.1 + np.arange(12)), 10.5, 11.5]
    stream = with_jobs(rng, every(1, 11.6), starts, 25)
    return stream.told(10.5, 10.5 + 10 * MINUTE, 1) and stream.told(11.5, 11.5 + 10 * MINUTE, 1)


@pytest.mark.parametrize(
    "fault",
    [
        no_morning,
        no_morning_in_hourly_rows,
        no_morning_in_uneven_rows,
        no_morning_after_days_of_silence,
        no_evening,
        open_on_a_closed_day,
        no_nightly_job,
        no_weekly_job,
        no_job_two_nights_running,
        job_at_noon_two_days_running,
    ],
)
def test_it_is_told(fault):
    missed = [n for n, rng in enumerate(generators(fault.__name__, TRIALS)) if not fault(rng)]
    assert missed[1:] == []


def test_rows_a_second_apart():
    rng = np.random.default_rng(3)
    days = every(1 / 60, 9.2)
    stream = with_jobs(rng, days, 0.1 + np.arange(9), 10)
    stream.values = stream.values[:, :2]
    told = [(day, change.kind) for day, change in stream.changes(since=5, arl=1e6)]
    assert told == [(pytest.approx(9.1 + HOUR / 2, abs=HOUR / 2), "calendar")]


def test_expected_is_the_usual_value_for_that_time():
    for rng in generators("expected", TRIALS):
        days = every(5, 17.6)
        load = opening_hours(rng, days)
        stream = orders(rng, days, np.where(days > 17, 0.05, load))
        change = stream.told(17, 17.55, -1)
        first = change.features[0]
        rate = stream.values[days < 17, first.index].sum() / load[days < 17].sum()
        around = rate * load[change.seq - 9 : change.seq + 10]
        assert change.kind == "calendar"
        assert 0.75 * around.min() < first.expected < 1.25 * around.max()
        assert first.observed == stream.values[change.seq, first.index] < first.expected / 2
        assert 17.25 < days[change.onset_seq] <= days[change.seq]


def test_direction_and_minimum_change_apply():
    rng = np.random.default_rng(0)
    days = every(5, 17.6)
    stream = orders(rng, days, np.where(days > 17, 0.05, opening_hours(rng, days)))
    assert stream.changes(17)
    assert stream.changes(17, direction=dict.fromkeys(range(4), "up")) == []
    assert stream.changes(17, min_change=dict.fromkeys(range(4), 1e4)) == []
