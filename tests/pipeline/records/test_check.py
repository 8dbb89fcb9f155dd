import json
import tomllib
from functools import partial

import pytest
from confluent_kafka import Producer

from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.kafka import embedded_broker
from tests.command import mousse
from tests.pipeline.records.logs import START, messages, readings

HOSTILE = 'sent"\x1b[2J'


@pytest.fixture(scope="module")
def brokers():
    with embedded_broker() as address:
        producer = Producer({"bootstrap.servers": address})
        for poll in range(30):
            for host in ("r1", "r2"):
                for port in ("eth0", "eth1", "eth2"):
                    names = {"host": host, "port": port, "time": START + 10 * poll}
                    fields = {HOSTILE: poll * 500, "polled": START + 10 * poll, "load": poll % 5}
                    producer.produce("ports", json.dumps(names | fields), partition=poll % 2)
        for record in readings(20):
            producer.produce("plain", json.dumps(record), key="pump")
        producer.produce("plain", b"{broken", key="pump")
        producer.list_topics("empty", timeout=30)
        assert producer.flush(30) == 0
        yield address


@pytest.fixture
def check(brokers):
    return partial(mousse, "check", "--brokers", brokers)


def test_a_plain_topic_needs_no_settings(check):
    printed = " ".join(check("--topic", "plain").out.split())
    for fact in ("pump (20 observations)", "f0, f1, f2, f3, f4", "1 rejected not JSON"):
        assert fact in printed
    assert "no other settings" in printed


def test_the_suggested_settings_can_be_pasted_and_then_suffice(check, tmp_path):
    printed = check("--topic", "ports", status=2)
    assert "no key" in printed.out
    assert "\x1b" not in printed.out
    pasted = printed.out[printed.out.index("# Suggested") :]
    assert tomllib.loads(pasted) == {
        "input": {
            "entity": ["host"],
            "tags": ["port"],
            "bucket": "10s",
            "counters": [HOSTILE],
            "ignore": ["polled"],
        },
        "delivery": {"repartition": True},
    }
    (tmp_path / "mousse.toml").write_text(pasted)
    again = check(tmp_path / "mousse.toml", "--topic", "ports").out
    assert "load{port=eth0}" in again
    assert "no other settings" in again


def test_advice_on_a_wide_topic_decodes_only_its_beginning(monkeypatch):
    decoded, decode = set(), Mapper.decode

    def counting(mapper, batch):
        decoded.update(batch.offsets.tolist())
        return decode(mapper, batch)

    monkeypatch.setattr(Mapper, "decode", counting)
    records = enumerate(readings(150, width=5000))
    log = [(None, record | {"host": "r1", "sent": 500 * row}) for row, record in records]
    batches = [messages(log[:100]), messages(log[100:], first=100)]
    changes, _ = suggest(batches, InputSettings())
    assert changes == {"entity": ("host",), "counters": ("sent",)}
    assert len(decoded) < 70


def test_a_mistyped_field_is_named_and_nothing_reads_as_all_is_well(check):
    printed = check("--topic", "ports", "--entity", "hots", status=2)
    assert "did you mean 'host'" in printed.err
    assert "no other settings" not in printed.out


def test_an_empty_topic_says_so(check):
    assert "empty" in check("--topic", "empty").out.splitlines()[-1]


def test_a_mistyped_setting_gets_a_suggestion(check, tmp_path):
    (tmp_path / "mousse.toml").write_text('[input]\ncountres = ["a"]')
    assert "did you mean input.counters" in check(tmp_path / "mousse.toml", status=2).err


def test_each_view_is_checked_and_so_are_the_rules_and_the_types(check, tmp_path):
    (config := tmp_path / "mousse.toml").write_text(
        '[views.host.input]\nentity = "host"\ntags = ["port"]\nmin_change = { lod = 1 }\n'
        '[views.port.input]\nentity = "port"\n'
    )
    done = check(config, "--topic", "ports")
    assert ("The view host" in done.out, "The view port" in done.out) == (True, True)
    assert ("[views.port.input]" in done.out, "repartition" in done.out) == (True, False)
    assert "lod" in done.err
    assert "keeps falling" in check("--topic", "plain", "--counter", "f*").err
