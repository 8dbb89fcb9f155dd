"""An empty bucket is a count of zero, judged against what is usual at that time."""

import numpy as np
import pytest

from bytewax_mousse.display.sentences import what_happened
from bytewax_mousse.settings.calendar import CalendarSettings
from tests.pipeline.counts.ledgers import HOUR, at, merged, minute, steady, times, watch

EVENTS = {"entity": ("merchant",), "events": True, "event_name": "payments", "bucket": "15m"}


def shop(changed=lambda when: 1, opens=9, closes=18, per_minute=1):
    def intensity(when):
        hour = when / HOUR % 24
        return per_minute * ((hour >= opens) & (hour < closes)) * changed(when)

    return intensity


def during(start, end, factor):
    return lambda when: np.where((when >= start) & (when < end), factor, 1)


def beside_another(intensity, days, **settings):
    """Another merchant keeps the partition's clock going."""
    payments = merged(steady(intensity, at(days)), steady(0.5, at(days), "web", seed=1))
    heard = watch(payments, **EVENTS | settings)
    return heard, [each for each in heard.pages if each["entity"] == "shop"]


def test_a_stop_pages_while_it_lasts_and_closed_hours_never_do():
    heard, (page,) = beside_another(shop(during(at(9, 11), at(9, 15), 0), per_minute=5), 11)
    assert minute(page["time"]) == at(9, 11)
    assert what_happened(page) in [
        f"no payments for 15 min; about {n} expected" for n in range(70, 81)
    ]
    (incident,) = (each for each in heard.incidents if each["id"] == page["id"])
    assert (incident["state"], minute(incident["end_time"])) == ("recovered", at(9, 15))
    assert incident["counts"][0]["seconds"] == 4 * 3600
    first = next(each for each in heard.records("residuals") if each["offset"] >= page["offset"])
    assert minute(first["time"]) <= at(9, 11.5)


def test_a_stop_is_found_afterwards_if_nothing_else_keeps_the_clock():
    (page,) = watch(steady(shop(during(at(9, 11), at(9, 15), 0)), at(11)), **EVENTS).pages
    assert minute(page["onset_time"]) == at(9, 11)


def test_a_dead_day_does_not_recover_overnight():
    heard, (page,) = beside_another(shop(during(at(9, 12), at(10, 11), 0)), 12)
    (incident,) = (each for each in heard.incidents if each["id"] == page["id"])
    assert minute(incident["end_time"]) == at(10, 11)


def test_half_the_volume_pages_and_a_sale_is_one_minor_rise():
    _, (page,) = beside_another(shop(during(at(9, 11), at(9, 15), 0.5), per_minute=5), 11)
    assert minute(page["time"]) <= at(9, 12)
    sale = shop(during(at(9, 10), at(9, 18), 3), per_minute=5)
    heard, _ = beside_another(sale, 12, categories=("result",))
    (incident,) = (each for each in heard.incidents if minute(each["time"]) > at(9))
    assert (incident["band"], [each["name"] for each in incident["features"]]) == (
        "minor",
        ["count"],
    )


def test_weekends_are_closed_from_the_first_and_a_closed_weekday_from_the_third():
    _, pages = beside_another(shop(lambda when: when // at(1) % 7 < 5), 16)
    assert pages == []
    _, pages = beside_another(shop(lambda when: when // at(1) % 7 != 3), 26)
    assert [minute(each["time"]) // at(1) for each in pages] == [3, 10]


def test_an_entity_that_never_closes_is_heard_to_stop_from_its_second_day():
    for day, band in ((0, "minor"), (1, "critical"), (5, "critical")):
        stop = during(at(day, 12), at(day, 14), 0)
        heard, _ = beside_another(shop(stop, 0, 24, per_minute=5), day + 1)
        assert [each["band"] for each in heard.incidents if each["kind"] == "volume"] == [band]


def test_silence_is_not_reported_for_closed_hours_and_a_stop_pages_once():
    heard, pages = beside_another(shop(during(at(9, 11), at(9, 17), 0)), 11, silence="2h")
    assert [each["kind"] for each in pages if minute(each["time"]) > at(2)] == ["volume"]
    assert [each["kind"] for each in heard.changes if minute(each["time"]) > at(9)] == [
        "volume",
        "silence",
    ]


@pytest.mark.parametrize("is_alone", [False, True])
def test_a_holiday_is_no_stop(is_alone):
    payments = steady(shop(during(at(9), at(10), 0)), at(12))
    payments = payments if is_alone else merged(payments, steady(0.5, at(12), "web", seed=1))
    assert watch(payments, **EVENTS).pages
    assert not watch(payments, calendar=CalendarSettings(holidays=("2025-09-10",)), **EVENTS).pages


def test_opening_hours_follow_the_local_clock():
    """Europe's clocks go back on day 55."""

    def intensity(when):
        return shop(per_minute=3)(when + np.where(when < at(55, 1), 2, 1) * HOUR) * (when > at(42))

    payments = merged(steady(intensity, at(58)), steady(0.1, at(58), "web", seed=1))
    assert watch(payments, **EVENTS).pages
    assert not watch(payments, calendar=CalendarSettings(time_zone="Europe/Paris"), **EVENTS).pages
    zones = np.where(payments["merchant"] == "shop", "Europe/Paris", "UTC")
    assert not watch(payments | {"zone": zones}, zone_field="zone", **EVENTS).pages


def test_a_merchant_that_has_gone_settles_and_is_watched_again_when_it_returns():
    changed = lambda when: during(at(8, 12), at(11), 0)(when) * during(at(15, 12), at(16), 0)(when)  # noqa: E731
    heard, pages = beside_another(shop(changed), 16)
    assert [minute(each["time"]) // HOUR for each in pages] == [8 * 24 + 12, 15 * 24 + 12]
    assert next(it for it in heard.incidents if it["id"] == pages[0]["id"])["state"] == "settled"


def test_a_lasting_fall_pages_once():
    _, pages = beside_another(shop(during(at(15, 12), at(99), 0.4), 0, 24, per_minute=3), 24)
    assert len(pages) == 1


def test_an_entity_whose_records_lag_is_not_stopped():
    late, web = steady(5, at(4)), steady(5, at(4), "web", seed=1)
    arrivals = np.concatenate([late["time"] + np.timedelta64(2, "h"), web["time"]])
    order = np.argsort(arrivals, kind="stable")[:-700]
    payments = {name: np.concatenate([late[name], web[name]])[order] for name in late}
    assert not watch(payments, **EVENTS).pages


def test_rows_counted_upstream_have_a_volume_if_counts_lists_it():
    steps = np.arange(at(4) // 15)
    steps = steps[(steps < at(3, 12) // 15) | (steps >= at(3, 14) // 15)]
    totals = np.random.default_rng(0).poisson(100, len(steps))
    rows = {"entity": ["a"] * len(steps), "time": times(15 * steps), "ok": totals, "total": totals}
    settings = {"bucket": "15m", "rates": {"approval": "ok / total"}}
    (page,) = watch(rows, counts=("ok", "total"), **settings).pages
    assert (page["kind"], page["features"][0]["name"]) == ("volume", "total")


def test_idle_cards_cost_no_rows_and_no_tests():
    cards = steady(20, at(0, 4))
    cards["merchant"] = np.array(
        [f"card-{each // 3}" for each in range(len(cards["time"]))], object
    )
    alone, _ = beside_another(shop(), 2)
    heard = watch(merged(cards, steady(shop(), at(2)), steady(0.5, at(2), "web", 1)), **EVENTS)
    assert len(heard.records("residuals")) - len(alone.records("residuals")) < len(cards["time"])
    sizes = [len(it.processor.spillable_parts()["counts"].spill().slots) for it in (heard, alone)]
    assert sizes == [2, 2]


def test_bursts_become_routine_at_any_hour_until_one_lasts():
    def bursts(when):
        starts = at(7) + np.array([0, 700, 1900, 2300, 3500, 4700])[:, None]
        lengths = np.array([30, 30, 30, 30, 30, 300])[:, None]
        return np.where(((when >= starts) & (when < starts + lengths)).any(axis=0), 20, 1)

    _, pages = beside_another(shop(bursts, 0, 24), 11)
    onsets = [minute(each["onset_time"]) - at(7) for each in pages]
    assert onsets == pytest.approx([0, 700, 1900, 4700], abs=15)
