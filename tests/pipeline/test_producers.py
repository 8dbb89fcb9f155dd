"""Messages in the shape of each producer's output, from the bytes to the observations.

They are written here, so that a clone without the captured samples still tests every format.
"""

import json
import re

import pyarrow.csv
import pytest

from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.settings.input import InputSettings
from tests.command import mousse
from tests.pipeline.records.logs import SECOND, START, rows, run

NOW = START * SECOND + 123_456_700


def observed(*values, key=None, **settings):
    """Each observation's entity, time and features."""
    ran = run([(key, value) for value in values], **settings)
    assert not ran.rejects
    pairs = zip(ran.residuals, ran.observations, strict=True)
    return [(row["entity"], row["time"], features) for row, features in pairs]


METRIC = {"name": "mem", "tags": {"host": "db"}, "fields": {"used": 7}, "timestamp": START}


@pytest.mark.parametrize("document", [METRIC, {"metrics": [METRIC, METRIC]}], ids=["one", "batch"])
def test_telegraf(document):
    value = json.dumps(document, indent=4).encode()
    assert observed(value) == [("db", START * SECOND, {"mem.used": 7})]


def test_gnmic_events_of_one_value_each_join():
    events = [
        {
            "name": "ports",
            "timestamp": NOW,
            "tags": {"interface_name": port, "source": "edge", "subscription-name": "ports"},
            "values": {f"/interface/{leaf}": value},
        }
        for port, leaf, value in [("e1", "in", 5), ("e1", "out", "6"), ("e2", "in", 7)]
    ]
    features = {
        "/interface/in{interface_name=e1}": 5,
        "/interface/out{interface_name=e1}": 6,
        "/interface/in{interface_name=e2}": 7,
    }
    assert observed(events) == [("edge", NOW, features)]


def test_influx_lines_of_one_value_each_join():
    lines = [
        f"fans,/fans/fan/name={fan},path=/fans,source=192.0.2.1 fan/state/rpm={rpm} {NOW}".encode()
        for fan, rpm in [("front", "900u"), ("rear", "1200i")]
    ]
    ((entity, time, features),) = observed(*lines)
    assert (entity, time, len(features)) == ("192.0.2.1", NOW, 2)
    assert [value for name, value in features.items() if "name=rear" in name] == [1200]


def test_influx_with_escapes_and_text():
    lines = [
        rf'queue,port={port},since=1\ May,source=edge depth={depth}u,at="1 May, 9:00" {NOW}'
        for port, depth in [("e1", 40), ("e2", 0)]
    ]
    features = {"queue.depth{port=e1}": 40, "queue.depth{port=e2}": 0}
    assert observed(*map(str.encode, lines), tags=("port",)) == [("edge", NOW, features)]


def test_influx_flows_without_a_time():
    lines = [
        f'flow,source=192.0.2.1 protocol="{protocol}",size={size}u,end_ms={START}000u'.encode()
        for protocol, size in [("tcp", 100), ("tcp", 700), ("udp", 50)]
    ]
    events = {"events": True, "bucket": "1h", "categories": ("flow.protocol",)}
    ((_, _, seen),) = observed(*lines, time="flow.end_ms", **events)
    assert (seen["count"], seen["flow.protocol=tcp"]) == (3, 2 / 3)
    assert (seen["flow.size.sum"], seen["flow.size.max"]) == (850, 700)


def test_goflow2():
    flow = {"type": "IPFIX", "time_received_ns": NOW, "sampler_address": "192.0.2.1"}
    flow |= {"bytes": 640, "packets": 4, "proto": "UDP", "dst_port": 53}
    mapping = {"entity": ("sampler_address",), "time": "time_received_ns"}
    features = {"bytes": 640, "packets": 4}
    assert observed(flow, include=tuple(features), **mapping) == [("192.0.2.1", NOW, features)]


def test_debezium_is_dated_by_the_change_and_not_by_its_capture():
    change = {"op": "c", "before": None, "after": {"shop": "north", "stock": 12}}
    change |= {"source": {"connector": "postgresql", "ts_ms": START * 1000}}
    change |= {"ts_ms": START * 1000 + 250}
    assert observed(change, entity=("shop",)) == [("north", START * SECOND, {"stock": 12})]
    wrapped = {"schema": {}, "payload": change}
    assert observed(wrapped, key="k") == [("k", START * SECOND, {"stock": 12})]


@pytest.fixture
def router_counters(tmp_path):
    """As Cisco's collector exports them: an unnamed time, a row per port, totals and a clock."""
    lines = [",EncodingPath,Producer,Target,bytes-sent,interface-name,last-data-time,resets"]
    for poll in range(40):
        time = f"2023-11-14 22:{20 + poll // 6}:{poll % 6}0.250000+00:00"
        lines += [
            f"{time},a:b/c,edge,,{10**14 + poll * port * 5000},Hu0/{port},{START + 10 * poll},0"
            for port in (1, 2, 3)
        ]
    path = tmp_path / "counters.csv"
    path.write_text("\n".join(lines))
    return path


def test_the_suggested_settings_turn_a_routers_counters_into_rates(router_counters):
    batch = rows(pyarrow.csv.read_csv(router_counters).to_batches()[0])
    settings, rising = suggest([batch], InputSettings())
    assert (settings["entity"], settings["tags"]) == (("Producer",), ("interface-name",))
    assert (rising["bytes-sent"], rising["last-data-time"]) == ("counter", "clock")
    ran = run(batch, **settings)
    assert {row["entity"] for row in ran.residuals} == {"edge"}
    rates = [ran.observations[1][f"bytes-sent{{interface-name=Hu0/{port}}}"] for port in (1, 2, 3)]
    assert rates == [500, 1000, 1500]


def test_the_flags_that_a_backtest_suggests_give_one_router(router_counters):
    flags = re.search("may read better with: (.*)", mousse("detect", router_counters).err)[1]
    assert "bytes-sent" in flags
    assert "of 1 entity" in mousse("detect", router_counters, *flags.split()).err
