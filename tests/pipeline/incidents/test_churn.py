"""Series that come and go under new names."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages
from mousse_core import Bank, Config
from tests.pipeline.incidents.fleets import ARL, START, STEP, host, latest

PODS, LIFE = 8, 120


def log(rows, value_of):
    """`value_of(row)` gives the fields of one entity's message."""
    values = [
        json.dumps({"time": START + STEP * it, **value_of(it)}).encode() for it in range(rows)
    ]
    offsets = np.arange(rows)
    return Messages("in", 0, offsets, offsets, [b"node"] * rows, values)


def pods(rows, fault=None):
    """Each pod has a level of its own. That in place 0 breaks at the row `fault`."""
    noise = host(rows, width=PODS) - 100

    def value_of(row):
        ages = [(row + LIFE // PODS * pod) // LIFE for pod in range(PODS)]
        broken = fault is not None and row >= fault and ages[0] == fault // LIFE
        return {
            f"pod-{pod}-{age}": 100 * (1 + (pod + age) % 7)
            + noise[row, pod]
            + 900 * (broken and not pod)
            for pod, age in enumerate(ages)
        }

    return log(rows, value_of)


def processor_of(**mapping):
    return Processor("in", 0, InputSettings(**mapping), Config(arl=ARL))


@pytest.mark.parametrize("max_features", [10, 100_000])
def test_dead_series_make_room_and_a_new_one_is_watched(max_features):
    processor = processor_of(max_features=max_features)
    made = processor.process(pods(3200, fault=3000 + 90))
    (incident,) = latest(made.incidents.to_pylist())
    assert (incident["features"][0]["name"], incident["state"]) == ("pod-0-25", "expired")
    assert incident["features"][0]["expected"] == pytest.approx(500, abs=5)
    assert made.residuals["observed"].to_pylist()[-500:] == [PODS] * 500
    assert processor.entities()[0].features <= min(max_features, 3 * PODS)


def test_a_series_with_long_gaps_keeps_its_place_among_short_lived_ones():
    def value_of(row):
        hourly = {"hourly": 100 + row % 7} if row % 60 == 0 else {}
        return {f"pod-{row // 15}": 1.5 + row % 3, "a": row % 5, "b": row % 11, **hourly}

    processor = processor_of(max_features=8)
    processor.process(log(1000, value_of))
    (model,) = processor.models()
    assert {"hourly", "pod-66"} <= set(model.features)


@pytest.mark.parametrize(("width", "left"), [(5, 2), (2, 1), (30, 1)])
def test_the_few_series_that_are_left_are_watched_again(width, left):
    values = host(700, width=width)
    values[600:, 0] += 50

    def value_of(row):
        return {f"m{at}": values[row, at] for at in range(width if row < 300 else left)}

    made = processor_of().process(log(700, value_of))
    assert made.changes["onset_seq"].to_pylist() == [600]
    assert "sparse" not in made.residuals["status"].to_pylist()[401:]


@settings(max_examples=5)
@given(st.lists(st.integers(1, 699), max_size=6))
def test_batches_and_restarts_change_nothing(cuts):
    messages, processor, made = pods(700, fault=570), processor_of(max_features=12), []
    for end in [*sorted(cuts), 700]:
        made.append(processor.process(messages.cut(slice(0, end))))
        processor = Processor.from_bytes(processor.to_bytes())
    whole = processor_of(max_features=12).process(messages)
    for kind in ("residuals", "changes", "incidents"):
        rows = [row for each in made for row in getattr(each, kind).to_pylist()]
        assert rows == getattr(whole, kind).to_pylist() != []


@pytest.mark.parametrize("at", [5, 20, 300])
def test_a_forgotten_column_takes_another_series_at_any_age(at):
    values, bank = host(at + 400), Bank(Config(arl=ARL))
    values[at:, 2] = 1e6 + 1000 * values[at:, 2]
    values[at + 300 :, 2] += 1e5
    bank.update([0] * at, values[:at])
    bank.forget_features(0, np.array([2]))
    assert bank.describe(0).features == 5
    changes = bank.update([0] * 400, values[at:]).changes
    assert [(each.onset_seq, each.features[0].index) for each in changes] == [(at + 300, 2)]
