"""With `events`, the rows that Debezium's snapshot reads are not new events."""

import pytest

from tests.pipeline.records.logs import START, run

SETTINGS = {"entity": ("shop",), "events": True, "bucket": "1m"}


def enveloped(op, second, **row):
    source = {"connector": "postgresql", "ts_ms": 1000 * (START + second)}
    return None, {"op": op, "source": source, "after": {"shop": "a", "amount": 1} | row}


def flattened(op, second, **row):
    marks = {"__op": op, "__source_ts_ms": 1000 * (START + second)}
    return None, {"shop": "a", "amount": 1} | marks | row


def counts(ran):
    return [seen["count"] for seen in ran.observations]


@pytest.mark.parametrize(("event", "time"), [(enveloped, None), (flattened, "__source_ts_ms")])
def test_they_are_not_counted_at_the_envelopes_time(event, time):
    log = [*[event("r", 0)] * 3, event("c", 1), *[event("r", 2)] * 3, event("c", 3)]
    ran = run(log, time=time, **SETTINGS)
    assert (counts(ran), ran.codes()) == ([2], ["snapshot"] * 6)


def test_at_their_own_time_they_count_until_the_first_insert():
    history = [enveloped("r", 500, time=START + second) for second in (0, 1, 60)]
    ran = run([*history, enveloped("c", 500, time=START + 61), *history], **SETTINGS)
    assert (counts(ran), ran.codes()) == ([2, 2], ["snapshot"] * 3)


def test_without_events_they_are_the_rows_state():
    assert run([enveloped("r", 0)], entity=("shop",)).observations == [{"amount": 1}]
