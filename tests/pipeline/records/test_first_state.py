"""State saved by the first release carries on, open buckets included."""

from pathlib import Path

import pytest

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from tests.pipeline.records.first_logs import HALF, SETTINGS, log
from tests.pipeline.records.logs import Ran, messages, run


def carried_on(name):
    """It is saved once more on the way, in today's format."""
    state = (Path(__file__).parent / "saved_states" / f"0.1.0.{name}").read_bytes()
    arguments = InputSettings(**SETTINGS[name]), Config()
    processor = Processor.from_bytes(Processor.from_bytes(state, *arguments).to_bytes(), *arguments)
    processor._models._keep = True
    ran = Ran(processor)
    ran.add(processor.process(messages(log(name)[HALF:], HALF)))
    ran.add(processor.finish())
    ran.add_observations()
    return ran


@pytest.mark.parametrize("name", ["counters", "instants", "events"])
def test_open_buckets_and_readings_go_on_as_if_never_saved(name):
    resumed, whole = carried_on(name), run(log(name), **SETTINGS[name])
    count = sum(row["offset"] >= HALF for row in whole.residuals)
    assert (resumed.observations, count > 5) == (whole.observations[-count:], True)
    places = [
        [(row["entity"], row["seq"], row["time"]) for row in it.residuals]
        for it in (resumed, whole)
    ]
    assert places[0] == places[1][-count:]


@pytest.mark.parametrize(
    ("name", "before", "now"),
    [("adapter", ("k", "value"), ("i", "up.rate")), ("keys", (log("keys")[0][0], "x"), ("7", "x"))],
)
def test_a_running_deployment_keeps_its_names_and_a_new_one_recognises_more(name, before, now):
    for ran, names in ((carried_on(name), before), (run(log(name)), now)):
        assert (ran.residuals[-1]["entity"], *ran.observations[-1]) == names
