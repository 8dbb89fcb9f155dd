"""The `detect` operator in a dataflow of your own: `python -m bytewax.run examples.own_dataflow`.

Two pumps report three correlated readings. Halfway through, one loses pressure.
"""

from collections.abc import Iterator

import bytewax.operators as op
import numpy as np
from bytewax.connectors.stdio import StdOutSink
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSource

from bytewax_mousse import Change, detect


def readings() -> Iterator[tuple[str, dict[str, float]]]:
    rng = np.random.default_rng(0)
    for second in range(600):
        for pump in ("pump-1", "pump-2"):
            speed = rng.normal(1500, 20)
            leak = 1.0 if pump == "pump-2" and second >= 300 else 0.0
            pressure = speed / 400 - leak + rng.normal(0, 0.02)
            current = speed / 100 + rng.normal(0, 0.1)
            yield pump, {"speed": speed, "pressure": pressure, "current": current}


def describe(item: tuple[str, Change]) -> str:
    pump, change = item
    feature = change.features[0]
    return (
        f"{pump} changed at reading {change.onset_seq}: "
        f"{feature.name} is {feature.observed:.1f}, expected {feature.expected:.1f}"
    )


flow = Dataflow("pumps")
keyed_stream = op.input("readings", flow, TestingSource(readings()))
streams = detect("mousse", keyed_stream, arl=100_000)
op.output("changes", op.map("describe", streams.changes, describe), StdOutSink())
op.inspect("rejects", streams.rejects)
