"""Incidents that a release had open carry on. Run this file with a release to save its state."""

import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from bytewax_mousse.partition.processor import Processor
from tests.pipeline.incidents.fleets import ONSET, Running, host, latest, rules, stepped, window

FIXTURES = Path(__file__).parent / "saved_states"
SAVED_AT, ROWS = 460, 700
SETTINGS = {"maintenance": window(390, 520, entities="in a window")}


def started():
    fleet = {
        "recovers": stepped(ROWS, until=500, size=5000),
        "stays": stepped(ROWS),
        "recovered": stepped(ROWS, until=420),
        "in a window": stepped(ROWS, until=510),
        "silent": host(ROWS, 1),
    }
    fleet["stays"][600:, 3] = 0
    fleet["silent"][ONSET:550] = np.nan
    return Running(fleet, {"silence": "10m"}, **SETTINGS)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*")), ids=lambda path: path.name)
def test_the_incidents_of_a_release_carry_on(path):
    running = started()
    ids = {each["entity"]: each["id"] for each in running.until(SAVED_AT)}
    data = zlib.decompress(path.read_bytes())
    running.processor = Processor.from_bytes(data, incidents=rules(**SETTINGS))
    running.restart()
    found = latest(running.until(ROWS))
    assert sorted(
        (it["entity"], it["id"] in ids.values(), it["state"], it["end_seq"]) for it in found
    ) == [
        ("in a window", True, "recovered", 510),
        ("recovers", True, "recovered", 500),
        ("silent", True, "recovered", 400),
        ("stays", False, "open", None),
        ("stays", True, "open", None),
    ]
    (recovers,) = [each for each in found if each["entity"] == "recovers"]
    assert (recovers["severity"], recovers["band"]) == (1000, "critical")
    values = stepped(ROWS, until=500, size=5000)[recovers["plot_seq"], 0]
    assert recovers["features"][0]["plot"] == pytest.approx(values, abs=1e-2)
    assert recovers["plot_seq"][0] < ONSET - 50


if __name__ == "__main__":
    saving = started()
    saving.until(SAVED_AT)
    (FIXTURES / sys.argv[1]).write_bytes(zlib.compress(saving.processor.to_bytes(), 9))
