import json
import subprocess
import sys

import msgspec

from bytewax_mousse.display.heartbeat import Heartbeat
from mousse_connectors.kafka import CheckedProducer, Connection, TopicReader, embedded_broker

START = 1_767_225_600


def test_the_service_says_who_is_silent_even_after_a_restart_and_that_it_has_stopped(tmp_path):
    def run(minutes, hosts):
        for minute in minutes:
            for host in hosts:
                value = json.dumps({"time": START + 60 * minute, "a": minute % 3, "b": minute % 7})
                producer.send("metrics", host.encode(), value.encode(), partition=0)
        producer.flush()
        command = ["run", "-b", brokers, "-t", "metrics", "--until-end", "--metrics-port", "0"]
        command += ["--state-dir", tmp_path]
        subprocess.run([sys.executable, "-m", "bytewax_mousse", *command], check=True)

    with embedded_broker() as brokers:
        connection = Connection(brokers)
        connection.create_topics(["metrics"])
        producer = CheckedProducer(connection)
        run(range(20), ["stays", "stops"])
        run(range(20, 40), ["stays"])
        with TopicReader(connection, ["mousse.status"]) as reader:
            values = []
            while not reader.at_end:
                values += [value for batch in reader.poll() for value in batch.values]
    last = msgspec.json.decode(values[-1], type=Heartbeat)
    assert last.is_last
    assert last.topics == {"metrics": len(last.partitions)}
    assert [each[:2] for status in last.partitions for each in status.silent] == [
        ("stops", START + 60 * 19)
    ]
