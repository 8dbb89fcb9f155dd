"""Counters as devices send them."""

import numpy as np
import pytest

from tests.pipeline.records.logs import START, keyed, run


def rates(totals, step=10, **settings):
    log = keyed("a", [{"time": START + step * at, "n": n} for at, n in enumerate(totals)])
    return [seen.get("n") for seen in run(log, counters=("n",), **settings).observations]


STEADY = [10**9 + 1000 * poll for poll in range(12)]


@pytest.mark.parametrize("settings", [{}, {"bucket": "10s"}])
@pytest.mark.parametrize("slip", [[0], [0, 0], [17], [STEADY[3]], [2**64 - 1]])
def test_a_slip_is_a_gap_and_the_rate_goes_on_from_the_true_total(slip, settings):
    totals = [*STEADY[:5], *slip, *STEADY[5 + len(slip) :]]
    expected = [None, *[100] * 4, *[None] * len(slip), *[100] * (7 - len(slip))]
    assert rates(totals, **settings) == expected


def test_an_idle_counter_slips_too():
    assert rates([5000, 5000, 0, 5000, 5000]) == [None, 0, None, 0, 0]


def test_a_reset_counts_on_from_zero_even_past_the_old_total():
    assert rates([100, 1100, 0, 1150, 2150]) == [None, 100, None, 115, 100]


def test_a_zero_is_not_taken_for_a_wrap():
    top = 2**32 - 1500
    assert rates([top - 1000, top, 0, 500, 1500]) == [None, 100, None, 100, 100]


@pytest.mark.parametrize(("poll", "refresh"), [(30, 30.5), (10, 60), (10, 61), (30, 45), (2, 30)])
def test_a_refresh_slower_than_the_poll_gives_a_steady_rate(poll, refresh):
    totals = [1e12 + 1000 * (poll * at // refresh * refresh) for at in range(400)]
    settled = [rate for rate in rates(totals, poll)[50:] if rate is not None]
    assert len(settled) >= 0.95 * 350 * poll / refresh
    assert np.ptp(settled) < 0.01 * min(settled)


def test_a_reading_that_was_stale_once_is_spread_over_both_polls():
    assert rates([*STEADY[:6], STEADY[5], *STEADY[7:9]])[5:] == [100, None, 100, 100]


def test_a_busy_counter_that_stops_shows_it_a_poll_later():
    assert rates([*STEADY[:6], *[STEADY[5]] * 3])[5:] == [100, None, 0, 0]


def test_the_zeros_of_a_rare_count_are_real():
    assert rates([0, 1, 2, 3, 3, 4]) == [None, 0.1, 0.1, 0.1, 0, 0.1]


def test_tags_tell_counters_from_gauges_in_one_field():
    log = [
        ("a", {"time": START + at, "type": kind, "value": 10 * at})
        for at in range(2)
        for kind in ("if_octets", "memory")
    ]
    ran = run(log, tags=("type",), counters=("*octets*",))
    assert ran.observations[1] == {"value{type=if_octets}": 10, "value{type=memory}": 10}
    assert ran.observations[0] == {"value{type=memory}": 0}
    assert not ran.processor.unmatched()
