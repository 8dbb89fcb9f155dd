"""Each release's tests of counts carry on. Save this release's with

python -m tests.pipeline.counts.test_saved_states VERSION
"""

import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from tests.pipeline.counts.ledgers import RECIPE, Heard, as_batch, at, minute, steady, times

FIXTURES = Path(__file__).parent / "saved_states"


def halves():
    """It is cut while a fault is open. After that has recovered, the volume falls."""
    payments = steady(
        lambda when: np.where(when < at(3, 20), 3, 0.8),
        at(4),
        approval=lambda when: np.where((when >= at(3, 10)) & (when < at(3, 13)), 0.5, 0.9),
    )
    payments["issuer"] = np.array(["a", "b"])[np.arange(len(payments["time"])) % 2]
    cut, batch = int(np.searchsorted(payments["time"], times(at(3, 12)))), as_batch(payments)
    return batch.cut(slice(cut)), batch.cut(slice(cut, None))


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*")), ids=lambda path: path.name)
def test_an_open_fault_recovers_and_the_forecast_is_warm(path):
    heard = Heard(Processor.from_bytes(zlib.decompress(path.read_bytes())))
    heard.outputs.append(heard.processor.process(halves()[1]))
    rate, volume = (each for each in heard.incidents if each["band"] != "minor")
    assert (rate["state"], minute(rate["end_time"])) == (
        "recovered",
        pytest.approx(at(3, 13), abs=10),
    )
    assert minute(rate["onset_time"]) == pytest.approx(at(3, 10), abs=30)
    assert (volume["kind"], volume["state"]) == ("volume", "open")


if __name__ == "__main__":
    processor = Processor("in", 0, InputSettings(**RECIPE), Config())
    processor.process(halves()[0])
    FIXTURES.mkdir(exist_ok=True)
    with (FIXTURES / sys.argv[1]).open("xb") as file:
        file.write(zlib.compress(processor.to_bytes(), 9))
