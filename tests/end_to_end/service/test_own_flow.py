"""The operator between the exported Kafka source and output step."""

import subprocess
import sys
from pathlib import Path

import bytewax.operators as op
import pytest
from bytewax.dataflow import Dataflow
from bytewax.recovery import init_db_dir
from bytewax.testing import run_main

from bytewax_mousse import KafkaSource, detect, kafka_output
from examples.own_kafka_flow import build

pytestmark = pytest.mark.kafka


def test_through_crashes_it_writes_just_what_the_service_does(
    small_feed, new_service, assert_undisturbed, tmp_path
):
    own, program = new_service(small_feed.topic), Path(__file__).with_name("own_flow.py")
    init_db_dir(tmp_path, 2)
    for workers, crash in ((1, "step:400"), (2, "epoch:3"), (1, "never")):
        small_feed.send(100)
        given = [own.address, own.topic, own.name, tmp_path, str(workers), crash]
        done = subprocess.run([sys.executable, "-P", program, *given], capture_output=True)
        assert done.returncode == (0 if crash == "never" else 9), done.stderr.decode()
    assert own.committed(small_feed.ends) == small_feed.ends
    assert_undisturbed(own, small_feed)


def test_without_recovery_the_models_are_rebuilt_and_nothing_is_repeated(small_feed, new_service):
    own = new_service(small_feed.topic)
    for _ in range(2):
        small_feed.send(30)
        run_main(build(own.address, own.topic, own.name, tail=False))
    assert [row["seq"] for row in own.rows("residuals") if row["entity"] == "e0"] == [*range(60)]


def test_results_without_offsets_are_refused(small_feed):
    small_feed.send(1)
    flow, source = Dataflow("own"), KafkaSource(small_feed._address, small_feed.topic, tail=False)
    pairs = op.map("pair", op.input("in", flow, source), lambda it: (it.key.decode(), it.value))
    kafka_output("out", detect("mousse", pairs), source)
    with pytest.raises(Exception, match="commit") as raised:
        run_main(flow)
    assert "message.replace" in str(raised.value.__cause__ or raised.value)
