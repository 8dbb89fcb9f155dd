"""Kafka in, a step of your own, `detect`, and the service's four topics out.

python -m bytewax.run "examples.own_kafka_flow:build('localhost:9092', 'metrics')"
"""

import bytewax.operators as op
from bytewax.dataflow import Dataflow

from bytewax_mousse import KafkaSource, detect, kafka_output


def build(brokers: str, topic: str, name: str = "mousse", tail: bool = True) -> Dataflow:
    flow = Dataflow("fleet")
    source = KafkaSource(brokers, topic, name=name, tail=tail)
    messages = op.input("in", flow, source)
    real = op.filter("real", messages, lambda message: not (message.key or b"").startswith(b"test"))
    kafka_output("out", detect("mousse", real), source)
    return flow
