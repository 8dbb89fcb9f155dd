"""Rates, shares and amounts are judged by how many events they rest on."""

import numpy as np
import pytest

from bytewax_mousse.display.sentences import what_happened
from bytewax_mousse.partition.commands import Accept, Mute
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.rules import Rule
from tests.pipeline.counts.ledgers import HOUR, RECIPE, at, minute, names, steady, times, watch

PLAIN = RECIPE | {"explain_by": ()}
RATIO = {"rates": {"approval": "success / total"}}


def falling(start, to, end=np.inf, usual=0.9):
    return lambda when: np.where((when >= start) & (when < end), to, usual)


def counted(totals, chances, step=HOUR, seed=0):
    """Rows that were counted upstream."""
    totals = np.asarray(totals, np.int64)
    return {
        "entity": ["gateway"] * len(totals),
        "time": times(step * np.arange(len(totals))),
        "success": np.random.default_rng(seed).binomial(totals, chances),
        "total": totals,
    }


def test_a_fall_is_one_incident_whose_counts_are_those_of_the_data():
    payments = steady(8, at(1), approval=falling(at(0, 14), 0.7, at(0, 16)))
    heard = watch(payments, **PLAIN)
    (page,), (incident,) = heard.pages, heard.incidents
    assert at(0, 14) <= minute(page["time"]) <= at(0, 14.5)
    assert (incident["state"], names(incident)[0]) == ("recovered", "approval")
    assert abs(minute(incident["end_time"]) - at(0, 16)) <= 10
    first, end = (np.datetime64(page[name], "ms") for name in ("onset_time", "time"))
    during = payments["result"][(payments["time"] >= first) & (payments["time"] < end + 300_000)]
    approved = np.count_nonzero(during == "approved")
    assert what_happened(page).startswith(
        f"approval {approved / len(during):.0%} ({approved} of {len(during)}), usually 90%"
    )


@pytest.mark.parametrize("seconds", [60, 300])
def test_a_plot_shows_each_buckets_own_rate(seconds):
    payments = steady(8, at(1), approval=falling(at(0, 10), 0.5, at(0, 20)))
    incidents = watch(payments, **PLAIN | {"bucket": f"{seconds}s"}).incidents
    incident = max(incidents, key=lambda each: each["severity"])
    buckets = payments["time"].astype(np.int64) // (1000 * seconds) * seconds
    plot = dict(zip(incident["plot_seconds"], incident["features"][0]["plot"], strict=True))
    true = {
        it: np.mean(payments["result"][buckets == it] == "approved") for it in np.unique(buckets)
    }
    assert plot == pytest.approx({second: true[second] for second in plot})
    assert min(plot.values()) == min(true.values())


@pytest.mark.parametrize(("success", "total", "is_heard"), [(1, 3, False), (491, 702, True)])
def test_one_of_three_is_nothing_and_491_of_702_is_plain(success, total, is_heard):
    rows = counted([700] * 60, 0.9)
    rows["success"][-1], rows["total"][-1] = success, total
    found = [each for each in watch(rows, **RATIO).changes if "approval" in names(each)]
    assert [each["seq"] for each in found] == [59] * is_heard


def test_a_young_entity_is_judged_after_a_few_full_buckets():
    (page,) = watch(counted([700] * 6, [0.9] * 4 + [0.65] * 2), **RATIO).pages
    assert page["seq"] == 4


def test_usual_rates_judge_an_entity_that_is_bad_from_its_start():
    rows = counted([100] * 5, 0.3)
    assert not watch(rows, **RATIO).changes
    (page,) = watch(rows, **RATIO, usual_rates={"approval": 0.9}).pages
    assert page["seq"] == 0


@pytest.mark.parametrize("lasting", [0, 0.8])
def test_a_rate_that_wanders_by_five_points_is_quiet_until_it_really_falls(lasting):
    pages = []
    for seed in range(10):
        rng, wander = np.random.default_rng(seed), np.zeros(80)
        for hour in range(1, 80):
            wander[hour] = lasting * wander[hour - 1] + rng.normal(
                0, 0.05 * (1 - lasting**2) ** 0.5
            )
        totals = 3000 * (1.1 + np.sin(np.arange(80) * np.pi / 12))
        chances = 0.63 + wander - 0.35 * (np.arange(80) >= 72)
        heard = watch(counted(totals, chances, seed=seed), **RATIO)
        pages.append([each["seq"] for each in heard.pages if each["counts"]])
    assert all(len(each) == 1 and 72 <= each[0] <= 74 for each in pages), pages


def test_a_slight_loss_adds_up_over_days():
    hours = np.arange(at(20) // 5) / 12
    wander = np.random.default_rng(1).normal(0, 0.01, 20 * 24).repeat(12)
    rows = counted([50] * len(hours), 0.9 + wander - 0.025 * (hours >= 14 * 24), step=5)
    first, *_ = (each for each in watch(rows, **RATIO).pages if each["counts"])
    assert at(14) < minute(first["time"]) < at(17)
    assert abs(minute(first["onset_time"]) - at(14)) < at(1)


def test_one_bucket_size_serves_a_merchant_with_four_payments_an_hour():
    (page,) = watch(steady(4 / 60, at(8), approval=falling(at(7), 0.2)), **PLAIN).pages
    assert at(7) < minute(page["time"]) < at(7, 4)


def test_false_alarms_come_about_once_in_arl_steps():
    heard = watch(steady(6, at(28)), arl=500, **PLAIN)
    assert 0.2 < len(heard.incidents) / (at(28) / 5 / 500) < 1.5
    assert len(heard.pages) <= 2


def test_errors_over_requests_from_counters_name_the_route():
    rng, log = np.random.default_rng(0), {"time": [], "route": [], "code": [], "value": []}
    totals = dict.fromkeys([(route, code) for route in "abcd" for code in ("200", "500")], 0)
    for step in range(300):
        for route in "abcd":
            requests = rng.poisson(500)
            errors = rng.binomial(requests, 0.2 if route == "c" and step >= 250 else 0.005)
            for code, more in (("200", requests - errors), ("500", errors)):
                totals[route, code] += more
                for name, value in zip(log, (step, route, code, totals[route, code]), strict=True):
                    log[name].append(value)
    rows = {"time": times(log["time"]), "route": log["route"], "code": log["code"]}
    heard = watch(
        rows | {"entity": ["api"] * len(log["time"]), "requests": log["value"]},
        tags=("route", "code"),
        counters=("requests",),
        rates={"errors": "requests{code=5*} / requests"},
        explain_by=("route",),
    )
    (page,) = heard.pages
    assert (minute(page["time"]), page["cause"]) == (250, "route=c")
    assert page["counts"][0]["denominator"] == pytest.approx(500, rel=0.15)
    assert page["features"][0]["observed"] == pytest.approx(0.2, abs=0.05)


def test_one_big_ticket_or_refund_is_nothing_and_a_swarm_of_tiny_payments_is_heard():
    payments = steady(1, at(2))
    payments["amount"][[1000, 1500]] = 50_000, -4000
    assert not watch(payments, **PLAIN).changes
    payments["amount"][2000:2020] = 1.0
    (page,) = watch(payments, **PLAIN).pages
    assert (page["kind"], names(page)) == ("amount", ["amount.mean"])


def test_a_category_that_was_never_seen_is_judged_at_once():
    payments = steady(5, at(1))
    late = np.flatnonzero(payments["time"] >= times(at(0, 20)))
    payments["result"][late[::3]] = "blocked"
    first = watch(payments, **PLAIN | {"rates": {}}).changes[0]
    assert (minute(first["time"]), names(first)[0]) == (at(0, 20), "result=blocked")


def test_declines_at_the_same_hour_each_night_become_routine_unless_they_last():
    def approval(when):
        day, hour = np.divmod(when / HOUR, 24)
        return np.where((hour >= 2) & (hour < np.where(day == 6, 6, 2.5)) & (day > 0), 0.4, 0.9)

    pages = watch(steady(6, at(7), approval=approval), **PLAIN).pages
    assert [minute(each["time"]) // at(1) for each in pages] == [1, 2, 6]


def test_a_lasting_fall_settles_once_and_a_further_one_is_heard():
    def approval(when):
        return np.select([when >= at(4), when >= at(1)], [0.3, 0.7], 0.9)

    first, second = watch(steady(5, at(4, 3), approval=approval), **PLAIN).incidents
    assert (first["state"], second["state"]) == ("settled", "open")
    assert second["features"][0]["expected"] == pytest.approx(0.7, abs=0.02)


def test_accept_makes_the_present_rate_normal_and_a_mute_holds_the_page():
    payments = steady(5, at(2), approval=falling(at(1), 0.6))
    cut = int(np.searchsorted(payments["time"], times(at(1, 2))))

    def accept(heard):
        heard.outputs.append(heard.processor.apply(Accept(incident=heard.pages[0]["id"])))

    (incident,) = watch(payments, [cut], accept, **PLAIN).incidents
    assert (incident["state"], incident["offset"]) == ("settled", cut)

    def mute(heard):
        heard.processor.apply(Mute(entities=("shop",), duration=8 * 3600 * 10**9))

    (page,) = watch(payments, [cut - 5 * 6 * HOUR], mute, **PLAIN).pages
    assert minute(page["time"]) == pytest.approx(at(1, 4), abs=20)


@pytest.mark.parametrize(
    ("rule", "bands"),
    [
        ({"direction": "up"}, []),
        ({"min_change": 0.5}, []),
        ({"max_band": "minor"}, ["minor"]),
        ({"min_change": 0.1}, ["critical"]),
    ],
)
def test_rules_hold_for_a_rate(rule, bands):
    rules = IncidentSettings(rules=(Rule(features="approval", **rule),))
    payments = steady(5, at(0, 15), approval=falling(at(0, 12), 0.6))
    heard = watch(payments, incidents=rules, **PLAIN | {"categories": ()})
    assert [each["band"] for each in heard.incidents] == bands


@pytest.mark.parametrize(("least", "count"), [(3, 1), (30, 0)])
def test_a_least_change_of_a_category_may_still_be_a_count(least, count):
    payments = steady(5, at(0, 15), approval=falling(at(0, 12), 0.6))
    heard = watch(payments, **PLAIN | {"rates": {}, "min_change": {"result=*": least}})
    assert len(heard.incidents) == count


@pytest.mark.parametrize(("huge", "is_heard"), [(1, False), (4, True)])
def test_a_few_huge_values_among_many_are_heard_but_not_one(huge, is_heard):
    flows = steady(100, at(0, 10))
    flows["amount"][np.searchsorted(flows["time"], times(at(0, 9))) :][:huge] = 1e6
    found = [each for each in watch(flows, **PLAIN).incidents if "amount.sum" in names(each)]
    assert len(found) == is_heard
