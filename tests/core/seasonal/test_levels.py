"""A level that is wrong for the time is told, though it is neither 0 nor sudden."""

import numpy as np
import pytest

from mousse_core import Bank, Config, Detector
from tests.core.drills.scenery import generators
from tests.core.seasonal.weeks import HOUR, MINUTE, Timed, every, opening_hours, orders

TRIALS = 10


def missed(name, drill):
    return [n for n, rng in enumerate(generators(name, TRIALS)) if not drill(rng)]


@pytest.mark.parametrize("level", [0.55, 1.7])
@pytest.mark.parametrize(("minutes", "hours"), [(1, 1.5), (5, 1.5), (60, 3)])
def test_a_slide_at_midday(level, minutes, hours):
    def drill(rng):
        start = rng.choice([9, 15]) + rng.uniform(12, 14) * HOUR
        days = every(minutes, start + hours * HOUR)
        slide = np.interp(days, [start, start + 20 * MINUTE], [1, level])
        stream = orders(rng, days, opening_hours(rng, days, closed=(5, 6)) * slide)
        return stream.told(start, start + 1, np.sign(level - 1))

    assert missed("slide", drill)[1:] == []


def test_a_monday_like_a_sunday():
    def drill(rng):
        days = every(5, 14.6)
        slack = np.where((days % 7 >= 5) | (days >= 14), 0.55, 1)
        return orders(rng, days, opening_hours(rng, days, closed=()) * slack).told(14, 15, -1)

    assert missed("monday", drill) == []


@pytest.mark.parametrize("jitter", [0, 20 * MINUTE])
def test_the_week_is_learnt_from_daily_rows(jitter):
    for rng in generators("daily", TRIALS):
        days = np.arange(100.0)
        load = np.where((days % 7 >= 5) | (days == 93), 0.3, 1) * rng.normal(1, 0.04, 100)
        days += rng.uniform(-jitter, jitter, 100) + HOUR * (days > 60)  # The clocks change.
        stream = Timed(days, 1000 * load[:, None])
        assert [(c.seq, c.kind) for _, c in stream.changes(30)] == [(93, "calendar")]


def test_one_sighting_is_no_routine():
    def drill(rng):
        days = every(5, 10)
        down = (days % 7 >= 2.5) & (days % 7 < 2.5 + 30 * MINUTE)
        values = rng.normal(np.where(down, 20, 500), 5)[:, None]
        return Timed(days, values).told(9.5, 9.5 + 15 * MINUTE, -1)

    assert missed("sighting", drill) == []


@pytest.mark.parametrize(("minutes", "busiest"), [(1, 3), (5, 20), (60, 80)])
def test_the_range_of_a_noisy_shop_does_not_take_in_a_dead_afternoon(minutes, busiest):
    def drill(rng):
        days = every(minutes, 17 + 17 * HOUR)
        rates = busiest * opening_hours(rng, days) * rng.gamma(16, 1 / 16, len(days))
        stream = Timed(days, rng.poisson(rates * (days < 17.3))[:, None].astype(float))
        low, _ = Detector().update_many(stream.values, stream.times).band
        return (low[days > 17.5] > 0).all()

    assert missed("dead", drill)[1:] == []


@pytest.mark.parametrize("size", [0.01, 0.3, 1, 40])
@pytest.mark.parametrize("first_hour", [2, 13])
def test_a_template_takes_the_size_of_each_feature(size, first_hour):
    rng, days = np.random.default_rng(0), every(5, 25)
    load = opening_hours(rng, days, closed=()) * rng.normal(1, 0.02, len(days))
    values = np.column_stack([100 * load, 5000 + 25 * load, 100 * load])  # One is far from 0.
    times, old, new = Timed(days, values).times, days < 21, days >= 21 + first_hour * HOUR
    sizes = np.array([size, size, 1])

    def bands(factors):
        bank = Bank(Config(views=["shift"]))  # A broken relation would draw a range of its own.
        bank.update([0] * old.sum(), values[old], clock=times[old])
        bank.load_as(1, bank.save([0]), first_time=1)
        result = bank.update([1] * new.sum(), factors * values[new], clock=times[new], bands=True)
        return np.array(result.band)[:, days[new] > 22.6] / factors

    (low, high), later = bands(sizes), values[days > 22.6]
    np.testing.assert_allclose((low, high), bands(np.ones(3)), rtol=0.05)
    assert np.mean((low < later) & (later < high), axis=0).min() > 0.95
