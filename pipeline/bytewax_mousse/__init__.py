"""MOUSSE change-point detection as a Bytewax operator and as the `mousse` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bytewax_mousse.operators import (
        Change,
        DetectOut,
        Feature,
        Incident,
        KafkaMessage,
        KafkaSource,
        Reject,
        Residual,
        detect,
        kafka_output,
    )

__all__ = [
    "Change",
    "DetectOut",
    "Feature",
    "Incident",
    "KafkaMessage",
    "KafkaSource",
    "Reject",
    "Residual",
    "detect",
    "kafka_output",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `mousse --help` does not wait for Numba and Arrow.
    if name in __all__:
        from bytewax_mousse import operators

        return getattr(operators, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
