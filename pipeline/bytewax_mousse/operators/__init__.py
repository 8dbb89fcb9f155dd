"""MOUSSE in your own Bytewax dataflow: the `detect` operator, and Kafka in and out."""

from bytewax_mousse.operators.detection import DetectOut, detect
from bytewax_mousse.operators.items import (
    Change,
    Feature,
    Incident,
    KafkaMessage,
    MovedFeature,
    Reject,
    Residual,
)
from bytewax_mousse.operators.kafka import KafkaSource, kafka_output

__all__ = [
    "Change",
    "DetectOut",
    "Feature",
    "Incident",
    "KafkaMessage",
    "KafkaSource",
    "MovedFeature",
    "Reject",
    "Residual",
    "detect",
    "kafka_output",
]
