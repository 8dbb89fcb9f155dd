"""The programs that the service is compared with. Each prints its CPU µs per message.

python -m benchmarks.service.baselines stock|bare|own|own_dicts BROKERS TOPIC UNMEASURED MEASURED
"""

import os
import sys
import time
import uuid
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any

import bytewax.operators as op
import msgspec
import numpy as np
from bytewax.connectors.kafka import KafkaSink, KafkaSinkMessage, KafkaSource
from bytewax.dataflow import Dataflow
from bytewax.testing import run_main

import bytewax_mousse
from bytewax_mousse import KafkaMessage
from mousse_connectors.kafka import Connection
from mousse_core import Detector

_TUNED = {"fetch.queue.backoff.ms": "10", "log_level": "3"}  # As ours is.


def stopwatch(unmeasured: int, measured: int) -> Callable[[int], None]:
    """A function to tell of messages done. It prints the cost and exits after the last."""
    done, start = 0, (0, 0.0)

    def count(messages: int) -> None:
        nonlocal done, start
        done += messages
        if done <= unmeasured:
            start = done, time.process_time()
        elif done >= unmeasured + measured:
            print((time.process_time() - start[1]) / (done - start[0]) * 1e6, flush=True)
            os._exit(0)

    return count


def stock(brokers: str, topic: str, count: Callable[[int], None]) -> None:
    """Bytewax's own connectors, a `Detector` per key, one output per message, no transactions."""

    def detect(detector: Detector | None, message: Any) -> tuple[Detector, Any]:
        detector = detector or Detector()
        step = detector.update(np.array(list(msgspec.json.decode(message.value).values())))
        result = {"residual": step.residual, "score": step.score, "threshold": step.threshold}
        return detector, KafkaSinkMessage(message.key, msgspec.json.encode(result))

    def values(pairs: list[tuple[str, Any]]) -> list[Any]:
        count(len(pairs))
        return [value for _, value in pairs]

    Connection(brokers).create_topics([f"{topic}.out"])
    flow = Dataflow("stock")
    messages = op.input("read", flow, KafkaSource([brokers], [topic], add_config=_TUNED))
    keyed = op.key_on("key", messages, lambda message: message.key.decode())
    results = op.flat_map_batch("values", op.stateful_map("detect", keyed, detect), values)
    op.output("write", results, KafkaSink([brokers], f"{topic}.out"))
    run_main(flow, epoch_interval=timedelta(hours=1))  # No snapshots, as in ours.


def own(brokers: str, topic: str, count: Callable[[int], None], dicts: bool = False) -> None:
    """The operator between our own source and output, after a step that sees each message."""

    def step(message: KafkaMessage) -> KafkaMessage:
        return message.replace(value=msgspec.json.decode(message.value)) if dicts else message

    flow = Dataflow("own")
    source = bytewax_mousse.KafkaSource(brokers, topic, name=f"own-{uuid.uuid4().hex}")
    messages = op.map("step", op.input("read", flow, source), step)
    counted = op.flat_map_batch("count", messages, lambda batch: count(len(batch)) or batch)
    bytewax_mousse.kafka_output("write", bytewax_mousse.detect("detect", counted), source)
    run_main(flow, epoch_interval=timedelta(hours=1))


def bare(brokers: str, topic: str, count: Callable[[int], None]) -> None:
    connection = Connection(brokers)
    consumer = connection.consumer({"group.id": "bare"}, {})
    consumer.assign([partition.at(0) for partition in connection.partitions([topic])])
    decode = msgspec.json.Decoder().decode
    while True:
        messages = consumer.consume(1000, 0.1)
        for message in messages:
            decode(message.value())
        count(len(messages))


if __name__ == "__main__":
    name, brokers, topic, unmeasured, measured = sys.argv[1:]
    programs = {"stock": stock, "bare": bare, "own": own, "own_dicts": partial(own, dicts=True)}
    programs[name](brokers, topic, stopwatch(int(unmeasured), int(measured)))
