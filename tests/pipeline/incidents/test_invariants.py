"""What holds of the records, whatever goes wrong and whatever the person on call does."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bytewax_mousse.partition.commands import Accept, Mute
from bytewax_mousse.partition.incidents import severity
from tests.pipeline.incidents.fleets import STEP, Running, host, latest, window

ROWS, WIDTH = 600, 14

FAULT = st.tuples(
    st.integers(60, ROWS - 1),  # Its start...
    st.sampled_from([1, 3, 30, 150, ROWS]),  # ...and length.
    st.sampled_from([1, 1, 7, 25]),  # It strikes in one row of so many.
    st.sampled_from([slice(0, 1), slice(1, 2), slice(1, 4), slice(0, 12), slice(None)]),
    st.sampled_from([0, 100, 110, 160, 5000, -1e300, np.nan]),
)
STOP = st.tuples(st.integers(1, ROWS), st.sampled_from(["restart", "accept", "mute"]))


def records_of(faults, stops, restarts):
    values = host(ROWS, width=WIDTH)
    for start, length, every, columns, value in faults:
        values[start : start + length : every, columns] = value
    fleet = {"a": values, "b": host(ROWS, 1, WIDTH), "c": host(ROWS, 2, WIDTH)}
    running = Running(fleet, {"silence": "10m"}, settle_after="4h", maintenance=window(300, 330))
    for row, action in sorted(stops):
        if action != "restart" or restarts:
            running.until(row)
        if action == "mute":
            running.tell(Mute(entities=("a",), duration=40 * STEP * 10**9))
        elif action == "accept" and running.records:
            running.tell(Accept(incident=running.records[-1]["id"]))
        if restarts:
            running.restart()
    running.until(ROWS)
    return running.records, running.processor


@settings(max_examples=10)
@given(st.lists(FAULT, min_size=1, max_size=6), st.lists(STOP, max_size=4))
def test_the_records_are_consistent_and_survive_restarts(faults, stops):
    records, processor = records_of(faults, stops, restarts=True)
    assert records == records_of(faults, stops, restarts=False)[0]
    last = {}
    for record in records:
        before = last.pop(record["id"], {"state": "open", "revision": 0, "severity": 0})
        assert (before["state"], record["revision"]) == ("open", before["revision"] + 1)
        assert before["severity"] <= record["severity"] <= 1000
        assert record["band"] == severity.band(record["severity"])
        assert record["plot_seq"] == sorted(set(record["plot_seq"]))
        others = (it for it in last.values() if it["entity"] == record["entity"])
        assert set(record["also_open"]) == {it["id"] for it in others if it["state"] == "open"}
        last[record["id"]] = record
    still_open = sum(each["state"] == "open" for each in latest(records))
    assert sum(processor.stats().open_incidents.values()) == still_open
