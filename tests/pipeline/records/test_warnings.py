"""Times in every spelling, and what is told of names and fields that look wrong."""

from base64 import b64encode

import pytest

from bytewax_mousse.advice.preview import Preview
from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.settings.input import InputSettings
from tests.pipeline.records.logs import SECOND, START, keyed, messages, rows, run

NOON = 1_706_702_400  # 31 January 2024.
DAY = {"year": 2024, "month": 1, "day": 31}


@pytest.mark.parametrize(
    "time",
    [
        *([2024, 1, 31, 12, 0], {"epochSecond": NOON, "nano": 0}, {"seconds": NOON}),
        *("20240131120000", {"millis": NOON * 1000, "year": 2024}, {"long": NOON}),
        {"$date": {"$numberLong": str(NOON * 1000)}},
        {"date": DAY, "time": {"hour": 12, "minute": 0}},
        {"dateTime": {"date": DAY, "time": {"hour": 7}}, "offset": {"totalSeconds": -5 * 3600}},
        {"year": 2024, "month": "JANUARY", "monthValue": 1, "dayOfMonth": 31, "hour": 12},
        {"year": 2024, "month": 0, "dayOfMonth": 31, "hourOfDay": 12},
    ],
)
def test_javas_times(time):
    ran = run(keyed("a", [{"time": time, "x": 1}] * 2))
    assert (ran.residuals[1]["time"], ran.observations[1]) == (NOON * SECOND, {"x": 1})


def test_numbers_that_spell_dates_get_a_warning_and_a_setting():
    log = keyed("a", [{"time": day, "x": 1} for day in (20240130, 20240131)])
    assert "ymd" in run(log).processor.notices()[0]
    assert suggest([messages(log)], InputSettings())[0] == {"time_unit": "ymd"}
    assert run(log, time_unit="ymd").residuals[1]["time"] == (NOON - 43_200) * SECOND


def test_the_repeated_hour_is_told_by_kafkas_timestamp():
    first = 1_729_989_000  # 02:30 in Paris, before the clocks went back.
    times = ["2024-10-27 02:30", "2024-10-27 02:30", "2024-10-27T02:30Z", first]
    stamps = [(first + late) * SECOND for late in (1, 3601, 0, 0)]
    batch = messages(keyed("a", [{"time": time, "x": 1} for time in times]), timestamps=stamps)
    ran = run(batch, time_zone="Europe/Paris")
    assert [row["time"] // SECOND - first for row in ran.residuals] == [0, 3600, 7200, 0]


@pytest.mark.parametrize(
    ("own", "taken"),
    [
        (36_000 * 10**6, 0),
        (1000 * 10**6, 0),
        (3_600_000, 0),
        ("10:00:00Z", 0),
        (19_753, 0),
        ((NOON - 9) * 1000, -9),
    ],
)
def test_a_databases_time_of_day_gives_way_to_the_time_of_the_change(own, taken):
    source = {"connector": "postgresql", "ts_ms": NOON * 1000}
    ran = run([("a", {"op": "c", "source": source, "after": {"time": own, "x": 1}})])
    assert ran.residuals[0]["time"] == (NOON + taken) * SECOND


def test_each_field_that_is_left_out_has_its_reason():
    record = {"x": 1, "id": 2, "note": "hi", "volts": "QUAAAA==", "wait": "3 ms", "gap": None}
    processor = run([("a", record)], ignore=("id",)).processor
    found = {name: reason.split()[:3] for name, reason in processor.reasons().items()}
    assert {name: " ".join(words) for name, words in found.items()} == {
        "id": "in input.ignore",
        "note": "text; input.categories can",
        "volts": "Base64 text: have",
        "wait": "text with a",
        "gap": "no value",
    }
    assert '"volts" is left out' in processor.notices()[0]


@pytest.mark.parametrize(
    ("keys", "said"), [([" "], "is blank"), (["a b", "a\u00a0b "], "only in white space")]
)
def test_odd_entity_names(keys, said):
    log = [(key, {"x": 1}) for key in keys]
    (notice,) = run(log).processor.notices()
    assert (said in notice, Preview([messages(log)], InputSettings()).warnings) == (True, {notice})


def test_plain_records_under_random_keys_are_given_their_host():
    log = [(f"random{at}", {"host": "ab"[at % 2], "x": 1}) for at in range(200)]
    assert suggest([messages(log)], InputSettings())[0] == {"entity": ("host",)}


def test_settings_written_for_cassandras_wrapped_columns_keep_them():
    row = {name: {"value": 7, "set": True} for name in ("id", "x")}
    log = [(None, {"op": "i", "source": {"connector": "cassandra"}, "after": row})]
    assert run(log, entity=("id.value",)).observations[0]["x.value"] == 7
    assert run(log, entity=("id",)).observations == [{"x": 7}]


def test_rows_with_no_entity_among_rows_with_one():
    ran = run(rows({"entity": ["a", None], "x": [1, 2]}), default_entity="file")
    assert "blank entity" in ran.processor.notices()[0]


@pytest.mark.parametrize(
    ("key", "tags", "better"),
    [
        ("random{at}", "host=h{device}", "host"),
        ("poller", "host=poller,source=r{device}", "source"),
        (None, "host=poller,agent_host=r{device}", "agent_host"),
        ("h{device}", "host=h{device}", None),
        (None, "host=poller,source=r{device}", None),
    ],
)
def test_the_tag_that_tells_devices_apart_is_suggested(key, tags, better):
    facts = [{"at": at, "device": at % 2} for at in range(200)]
    log = [
        (key and key.format(**it), f"m,{tags.format(**it)} x=1 {START + it['at']}".encode())
        for it in facts
    ]
    assert suggest([messages(log)], InputSettings())[0].get("entity") == (better and (better,))
    told = [notice for notice in run(log).processor.notices() if "--entity" in notice]
    assert [notice.endswith(f"--entity {better})") for notice in told] == [True] * bool(better)


def test_numbers_from_another_epoch_get_a_warning():
    ticks = (NOON + 62_135_596_800) * 10**7
    (notice,) = run(keyed("a", [{"time": ticks, "x": 1}])).processor.notices()
    assert "1990" in notice
    assert run(keyed("a", [{"time": NOON * SECOND, "x": 1}])).processor.notices() == []


@pytest.mark.parametrize(("host", "field"), [(str, "host"), (lambda it: {"name": it}, "host.name")])
def test_hosts_that_share_a_key_in_plain_records_are_told_apart(host, field):
    log = [("poller", {"host": host("ab"[at % 2]), "x": at % 3}) for at in range(200)]
    assert f'input.entity = "{field}"' in run(log).processor.notices()[0]
    assert suggest([messages(log)], InputSettings())[0] == {"entity": (field,)}


def test_base64_with_no_padding_is_named_and_words_are_not():
    amounts = [b64encode((70_001 * at).to_bytes(3)).decode() for at in range(100, 150)]
    log = keyed("a", [{"x": 1, "amount": amount, "state": "Down"} for amount in amounts])
    reasons = run(log).processor.reasons()
    assert ("Base64" in reasons["amount"], "Base64" in reasons["state"]) == (True, False)


def test_rates_and_causes_that_never_occur():
    log = keyed("a", [{"time": START + row, "result": "ok", "n": 1} for row in range(5)])
    rates = {"good": "result=ok", "typo": "result=okay", "lost": "status=ok", "ratio": "n / totl"}
    ran = run(log, events=True, bucket="1m", rates=rates, explain_by=("issuer",))
    quoted = sorted(notice.split("'")[1] for notice in ran.processor.notices())
    assert quoted == ["issuer", "result=okay", "status", "totl"]


def test_a_value_that_comes_often_only_once_it_is_broken_gets_advice_to_hold_it():
    def record(row):
        return {"ts": START + row, "x": row % 3} | ({"errors": 1} if not 0 < row < 300 else {})

    ran = run(keyed("a", map(record, range(400))), bucket="1s")
    assert any('"errors" comes too seldom' in notice for notice in ran.processor.notices())
