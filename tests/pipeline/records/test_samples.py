"""Real producers' output gives the observations that a reader of the file would work out."""

import csv
from datetime import datetime

import pyarrow.csv
import pytest

from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.settings.input import InputSettings
from tests.pipeline.records.logs import SECOND, rows, run

pytestmark = pytest.mark.real_data


@pytest.fixture
def sample(samples_dir):
    def read(name, key=None, **settings):
        data = (samples_dir / name).read_bytes()
        values = [data] if name.endswith(".json") else data.splitlines()
        ran = run([(key, value) for value in values], **settings)
        assert not ran.rejects
        return ran

    return read


def places(ran):
    return [(row["entity"], row["time"]) for row in ran.residuals]


@pytest.mark.parametrize("name", ["telegraf_single.json", "telegraf_batch.json"])
def test_telegraf(sample, name):
    ran = sample(name)
    fields = {"field_1": 30, "field_2": 4, "field_N": 59, "n_images": 660}
    assert places(ran) == [("raynor", 1458229140 * SECOND)]
    assert ran.observations == [{f"docker.{name}": value for name, value in fields.items()}]


def test_gnmic(sample):
    ran = sample("gnmic_events.json")
    assert places(ran) == [("clab-traps-srl1", 1710890476202665500)]
    assert len(ran.observations[0]) == 18
    assert ran.observations[0]["/interface/statistics/in-octets{interface_name=mgmt0}"] == 35284165


def test_influx_with_one_value_to_a_line(sample):
    ran = sample("influx_gnmi.lp")
    assert places(ran) == [("127.0.0.1", 1688641479762000000)]
    assert len(ran.observations[0]) == 119
    (size,) = (value for name, value in ran.observations[0].items() if "kernel-size," in name)
    assert size == 671088216


def test_influx_with_escapes_and_text(sample):
    ran = sample("influx_cisco_mdt.lp", tags=("interface_name",))
    assert places(ran) == [("n9k-eor-tm4", 1691093580105000000)]
    assert len(ran.observations[0]) == 10 * 4
    assert ran.observations[0]["microburst.peak{interface_name=Eth3/0/0}"] == 500


def test_influx_flows_without_a_time(sample, samples_dir):
    events = {"events": True, "bucket": "1h", "categories": ("netflow.protocol",)}
    (seen,) = sample("influx_netflow_v9.lp", time="netflow.flow_end_ms", **events).observations
    text = (samples_dir / "influx_netflow_v9.lp").read_text()
    sizes = [int(part.partition("u")[0]) for part in text.split("in_bytes=")[1:]]
    assert (seen["count"], seen["netflow.protocol=tcp"]) == (8, 1)
    assert (seen["netflow.in_bytes.sum"], seen["netflow.in_bytes.max"]) == (sum(sizes), max(sizes))


def test_goflow2(sample):
    mapping = {"entity": ("sampler_address",), "time": "time_received_ns"}
    ran = sample("goflow2_readme.json", include=("bytes", "packets"), **mapping)
    assert places(ran) == [("192.168.0.1", 1681583295157626000)]
    assert ran.observations == [{"bytes": 1500, "packets": 1}]


def test_debezium(sample):
    ran = sample("debezium_envelopes.jsonl", entity=("first_name",))
    assert places(ran) == [("Anne", 1731327511 * SECOND), ("Sarah", 1731327659 * SECOND)]
    assert ran.observations == [{"id": 1004}, {"id": 1001}]
    wrapped = sample("debezium_schema_payload.json", key="k")
    assert (places(wrapped), wrapped.observations) == ([("k", 1733906311010000000)], [{"id": 1005}])


def table(samples_dir, name):
    (batch,) = pyarrow.csv.read_csv(samples_dir / name).combine_chunks().to_batches()
    return rows(batch)


def test_cisco_summary(samples_dir):
    ran = run(table(samples_dir, "cisco_bfd_summary.csv"), entity=("Producer",))
    assert (len(ran.residuals), ran.residuals[0]["entity"]) == (1081, "leaf7")
    assert list(ran.observations[0].values()) == [5, 23, 0, 18]


def test_cisco_counters_with_the_suggested_settings_are_one_routers_rates(samples_dir):
    batch = table(samples_dir, "cisco_generic_counters.csv")
    settings, rising = suggest([batch], InputSettings())
    assert (settings["entity"], settings["tags"]) == (("Producer",), ("interface-name",))
    assert (rising["bytes-sent"], rising["last-data-time"]) == ("counter", "clock")
    ran = run(batch, **settings)
    assert {row["entity"] for row in ran.residuals} == {"leaf7"}

    port = "HundredGigE0/0/0/0"
    with (samples_dir / "cisco_generic_counters.csv").open() as file:
        _, before, after, *_ = (
            row for row in csv.DictReader(file) if row["interface-name"] == port
        )
    elapsed = datetime.fromisoformat(after[""]) - datetime.fromisoformat(before[""])
    rate = (int(after["bytes-sent"]) - int(before["bytes-sent"])) / elapsed.total_seconds()
    assert ran.observations[1][f"bytes-sent{{interface-name={port}}}"] == rate
    assert sum(name.startswith("bytes-sent{") for name in ran.observations[1]) == 36
