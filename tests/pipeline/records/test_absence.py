"""What is absent, what is new, and what holds in between."""

import numpy as np
import pytest

from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.settings.input import InputSettings
from tests.pipeline.records.logs import SECOND, START, keyed, messages, readings, run


def polls(count, present):
    """A host's steady series by port, where `present(poll)` gives the ports."""
    return [
        ("a", {"time": START + 60 * poll, "port": port, "x": 5})
        for poll in range(count)
        for port in present(poll)
    ]


def news(ran):
    own = (change for change in ran.changes if change["kind"] in ("new", "silence"))
    return [(it["kind"], it["seq"], [each["name"] for each in it["features"]]) for it in own]


def test_an_absent_count_is_zero_and_counts_add_up_in_a_bucket():
    log = polls(6, lambda poll: "pq" if poll < 2 else "p")
    ran = run(log, tags=("port",), counts=("x",), bucket="2m")
    assert [seen["x{port=q}"] for seen in ran.observations] == [10, 0, 0]


def test_an_outage_in_long_form_counts_is_a_change_and_the_setting_is_suggested():
    rng = np.random.default_rng(0)
    log = [
        ("a", {"time": START + 60 * minute, "status": status, "n": int(count)})
        for minute in range(230)
        for status, rate in (("ok", 300 * (minute < 200)), ("no", 30), ("back", 3))
        if (count := rng.poisson(rate))
    ]
    first = run(log, tags=("status",), counts=("n",)).changes[0]
    assert (200 <= first["seq"] < 205, first["features"][0]["name"]) == (True, "n{status=ok}")
    (notice,) = run(log, tags=("status",)).processor.notices()
    assert ("n{status=ok}" in notice, "input.counts" in notice) == (True, True)
    assert suggest([messages(log)], InputSettings(tags=("status",)))[0]["counts"] == ("n",)


def test_events_of_a_tag_that_is_absent_number_zero():
    ran = run(polls(2, lambda poll: "pq"[poll]), tags=("port",), events=True, bucket="1m")
    counts = [{name: x for name, x in seen.items() if "count" in name} for seen in ran.observations]
    assert counts == [{"count{port=p}": 1}, {"count{port=p}": 0, "count{port=q}": 1}]


def test_a_value_sent_on_change_holds_its_latest():
    log = [("a", {"time": START + at, "x": 1} | {"mtu": mtu}) for at, mtu in ((0, 9), (1, 15))]
    log += [("a", {"time": START + 10, "x": 1})]
    assert [seen["mtu"] for seen in run(log, hold=("mtu",), bucket="10s").observations] == [15, 15]
    assert [seen["mtu"] for seen in run(log, hold=("mtu",)).observations] == [9, 15, 15]


def test_values_sent_seldom_and_only_on_change_are_suggested_for_holding():
    changes = [(0, "p", 15), (0, "q", 15), (70, "q", 9)]
    log = [("a", {"time": START + 60 * at, "port": port, "mtu": x}) for at, port, x in changes]
    log += polls(100, lambda _: "r")
    assert suggest([messages(log)], InputSettings(tags=("port",)))[0]["hold"] == ("mtu",)


def test_a_held_counter_has_not_risen():
    log = [("a", {"time": START + at, "x": 1, "n": n}) for at, n in enumerate([5, None, None, 9])]
    ran = run(log, hold=("n",), counters=("n",))
    assert [seen.get("n") for seen in ran.observations] == [None, 0, 0, 4]


def test_states_hold_by_tag_and_need_no_number():
    states = [(0, "p", "up"), (0, "q", "up"), (1, "q", "down"), (2, "q", "odd")]
    log = [("a", {"time": START + at, "port": port, "is": state}) for at, port, state in states]
    ran = run(log, tags=("port",), categories=("is",), max_categories=2)
    assert ran.observations == [
        {"is=up{port=p}": 1, "is=up{port=q}": 1},
        {"is=up{port=p}": 1, "is=up{port=q}": 0, "is=down{port=q}": 1},
        {"is=up{port=p}": 1, "is=up{port=q}": 0, "is=down{port=q}": 0},
    ]


def test_a_state_that_goes_down_is_a_change():
    rows = [row | {"link": "up" if at < 150 else "down"} for at, row in enumerate(readings(160))]
    first = run(keyed("a", rows), categories=("link",)).changes[0]
    assert (150 <= first["seq"] < 155, first["features"][0]["name"]) == (True, "link=up")


def test_series_that_stop_are_one_silence_each_time():
    log = polls(200, lambda poll: "pqr" if poll % 100 < 50 else "p")
    ran = run(log, tags=("port",), silence="5m")
    names = ["x{port=q}", "x{port=r}"]
    assert news(ran) == [("silence", 54, names), ("silence", 154, names)]
    assert (ran.changes[0]["onset_time"], ran.changes[0]["score"]) == (
        (START + 49 * 60) * SECOND,
        300,
    )


def test_a_series_that_is_routinely_slow_has_not_stopped():
    log = polls(400, lambda poll: "p" if poll % 20 else "pq")
    assert news(run(log, tags=("port",), silence="5m")) == []


def test_series_that_appear_together_are_one_change():
    log = polls(100, lambda poll: "p" if poll < 80 else "pqr")
    ran = run(log, tags=("port",))
    assert news(ran) == [("new", 82, ["x{port=q}", "x{port=r}"])]
    assert ran.changes[0]["onset_time"] == (START + 80 * 60) * SECOND
    assert news(run(log, tags=("port",), new_series=False)) == []


@pytest.mark.parametrize(
    "present",
    [
        lambda poll: "p" if poll < 20 else "pq",  # In a young entity.
        lambda poll: "pq" if poll == 80 else "p",  # A one-off.
        lambda poll: ["p", f"job{poll // 10}"],  # A routine.
    ],
)
def test_other_new_series_are_not_reported(present):
    assert news(run(polls(150, present), tags=("port",))) == []


def test_neither_a_new_field_nor_an_idle_series_is_news():
    log = polls(100, lambda poll: "p" if poll < 80 else "pq")
    idle = [(key, row | {"x": 0} if row["port"] == "q" else row) for key, row in log]
    wider = [
        (key, row | {"y": 1} if at > 80 else row)
        for at, (key, row) in enumerate(polls(100, lambda _: "p"))
    ]
    assert news(run(idle, tags=("port",))) == news(run(wider, tags=("port",))) == []


def test_an_entity_with_slow_churn_falls_quiet():
    found = news(run(polls(1000, lambda poll: ["p", f"job{poll // 60}"]), tags=("port",)))
    assert len(found) == 1


def test_the_only_entitys_pause_is_reported_when_it_returns_but_not_a_newcomers():
    rows = readings(100)
    later = [row | {"time": row["time"] + 3600} for row in rows[50:]]
    log = keyed("a", rows[:50]) + keyed("newcomer", later[:1]) + keyed("a", later[:20])
    (change,) = run(log, silence="5m").changes
    assert (change["entity"], change["kind"], change["score"]) == ("a", "silence", 3610)
    assert change["onset_time"] == rows[49]["time"] * SECOND


def test_a_partial_last_bucket_gives_no_low_totals():
    log = [("a", {"time": START + 3 * at, "amount": 2}) for at in range(20 * 40 + 2)]
    ran = run(log, events=True, bucket="1m")
    assert (ran.observations[-2]["count"], ran.observations[-1]) == (20, {})


def test_a_routine_deploy_is_news_only_if_it_is_unlike_those_before():
    def deployed(last):
        levels = [20, 22, 19, 21, last]
        rows = [
            {"time": START + 60 * at, "port": f"pod{at // 60}", "x": levels[at // 60]}
            for at in range(300)
        ]
        return [seq for _, seq, _ in news(run(keyed("a", rows), tags=("port",)))]

    assert (deployed(25), deployed(80), deployed(0)) == ([62], [62, 243], [62, 243])


@pytest.mark.parametrize("settings", [{}, {"bucket": "10s"}])
def test_fields_of_plain_records_that_stop_are_a_silence_if_asked_for(settings):
    rows = [row | {"web": {"rate": 5}} if at < 60 else row for at, row in enumerate(readings(100))]
    assert news(run(keyed("a", rows), silence="1m", **settings)) == [("silence", 65, ["web.rate"])]
    assert news(run(keyed("a", rows), **settings)) == []


def test_a_value_that_came_only_at_the_start_gets_a_warning():
    log = polls(300, lambda poll: "p" if poll else "pq")
    warned = [each for each in run(log, tags=("port",)).processor.notices() if "seldom" in each]
    assert len(warned) == 1
    assert warned[0].startswith('"x{port=q}" comes')


def test_counts_by_status_with_no_key_are_one_entity():
    counts = [(at, name, 1 + at % 3) for at in range(99) for name in "ab" if name == "a" or at % 4]
    log = [(None, {"time": START + 60 * at, "status": name, "n": n}) for at, name, n in counts]
    changes, _ = suggest([messages(log)], InputSettings())
    assert changes == {
        "default_entity": "all",
        "tags": ("status",),
        "bucket": "60s",
        "counts": ("n",),
    }
