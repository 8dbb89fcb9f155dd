"""The calendar's kernels against the oracle, on every row of some weeks with many changes."""

from functools import cache

import numpy as np
import pytest

from mousse_core.simulate.stream import with_gaps
from tests.core.oracle.lockstep import compare
from tests.core.oracle.seasonal.history import bfloat16

MONDAY, WARMUP = np.datetime64("2026-02-02", "s"), 16
ORDERS, REFUNDS, BALANCE, PRESSURE, BACKUP, IDLE, WEEKLY, LATE = range(8)

# Each stream's minutes between rows, days, share of gaps and settings.
CASES = {
    "three rows a slot": (12, 27, 0.05, {}),
    "hourly": (60, 45, 0.1, {"arl": 1000}),
    "daily": (1440, 90, 0.05, {}),
    "suppressed": (30, 24, 0.05, {"min_change": {ORDERS: 1e4, REFUNDS: 1e4, BALANCE: 1e4}}),
}
SEEDS = {"suppressed": 1}  # With 0, whole counts make a tie, which float32 breaks its own way.


def weeks(name):
    """A shop that is shut on Sundays. Its whole schedule moves by an hour on day 22."""
    minutes, length, gaps, _ = CASES[name]
    rng, days = np.random.default_rng(SEEDS.get(name, 0)), np.arange(0, length, minutes / 1440)
    own = days - (days >= 22) / 24
    hour, weekday = own % 1 * 24, own // 1 % 7

    def during(day, start, end):
        return (days >= day + start / 24) & (days < day + end / 24)

    load = 0.05 + np.clip(np.minimum(hour - 8, 19 - hour), 0, 1) * (weekday < 6)
    load[during(15, 7, 13)] = 0.05  # It opens late...
    load[during(17, 18, 23)] = 1.05  # ...and closes late.
    backup = (hour >= 2) & (hour < 2.21) & (days // 1 != 8)  # It is missed once...
    idle = (hour >= 4) & (hour < 4.21) & (days // 1 != 18)  # ...and so is a trough.
    values = rng.normal(size=(len(days), 9))  # The last feature has no cycle.
    values[:, ORDERS], values[:, REFUNDS] = rng.poisson([600 * load, 12 * load])
    values[:, BALANCE] += 20 * np.sin(2 * np.pi * own) + 30 * (days > 12)  # A new level for good.
    values[:, PRESSURE] += 5000 + 25 * load  # Far from 0.
    values[:, BACKUP] += 20 + 40 * backup
    values[:, IDLE] += 60 - 40 * idle
    values[:, WEEKLY] += 10 + 80 * ((weekday == 2) & (hour >= 21) & (hour < 22))
    values[:, LATE] = np.where(days > 5, values[:, LATE] + 10 + 30 * load, np.nan)
    values[np.argmax(days > 10.5), PRESSURE] += 1e4  # A glitch.
    values[during(9, 0, 30), BALANCE] = np.nan
    values[WARMUP:] = with_gaps(values[WARMUP:], gaps, rng)

    times = MONDAY + np.round(days * 86_400).astype("timedelta64[s]")
    times[during(11, 6, 12)] = np.datetime64("NaT")  # A holiday.
    times[np.argmax(days > 13.3)] -= np.timedelta64(100, "m")  # A late row.
    times[np.argmax(days > 14.1)] -= np.timedelta64(9, "h")  # A wrong clock.
    kept = ~during(3, 10, 20)  # Silence.
    return values[kept], times[kept]


@cache
def compared(name):
    return compare(*weeks(name), **CASES[name][3])


@pytest.mark.parametrize("name", CASES)
def test_the_kernels_match_numpy_on_every_row(name):
    assert compared(name).differences() == []


def test_the_streams_bring_each_kind_of_calendar_alarm_and_each_ruling():
    proposals = [proposal for name in CASES for proposal in compared(name).proposals]
    own = [proposal for proposal in proposals if proposal.check == "calendar"]

    assert {each.is_missed_peak for each in own if each.ruling.is_accepted} == {True, False}
    assert any(each.ruling.is_suppressed for each in own)
    assert any(each.ruling.loose_until for each in proposals)


def test_only_features_with_a_cycle_have_an_expected_range():
    _, _, ranges = compared("three rows a slot").columns("expected range")

    assert np.isfinite(ranges).any(axis=(0, 1)).tolist() == [True] * 8 + [False]


def test_the_oracles_bfloat16_has_eight_significant_bits():
    rounded = bfloat16(np.array([255, 257, -257, 513, 0.1]))
    assert rounded.tolist() == [255, 258, -258, 512, 205 / 2048]
