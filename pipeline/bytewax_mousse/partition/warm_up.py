"""Compiles everything ahead of time. The Dockerfile calls it, so a container never compiles.

Without it each function is compiled at its first call, which spares a run the ones it never uses.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import msgspec
import numpy as np

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages
from mousse_core import Config
from mousse_core.state.spill import Spill


def compile_all() -> None:
    """Fill Numba's cache with the detector's kernels and all of the pipeline's compiled functions.

    It takes a tiny log through the life of a partition: reading, saving, restoring, spilling, an
    incident and closing. Buckets and time zones are on, because only they reach some of the
    functions. Another log has events, for the tests of counts.
    """
    settings = InputSettings(bucket="1s", zone_field="zone")
    processor = Processor("warm-up", 0, settings, Config())
    processor.process(_messages(range(5)))
    processor = Processor.from_bytes(processor.to_bytes())
    for part in processor.spillable_parts().values():
        part.use_spill_reader(partial(_read_back, part.spill()))
    processor.process(_messages(range(5, 100)))
    processor.finish()
    counted = InputSettings(bucket="1s", events=True)
    Processor("warm-up", 0, counted, Config()).process(_messages(range(5)))


def _read_back(spill: Spill, slots: Sequence[int]) -> Iterator[bytes]:
    return (spill.record(slot) or b"" for slot in slots)


def _messages(seconds: range) -> Messages:
    """One entity's messages, one for each of these seconds. A fault comes after 90."""
    offsets = np.array(seconds)
    values = [
        msgspec.json.encode({"time": second, "zone": "UTC", "x": second % 3 + 1000 * (second > 90)})
        for second in seconds
    ]
    return Messages("warm-up", 0, offsets, offsets, [b"entity"] * len(values), [*values])
