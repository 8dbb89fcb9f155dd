import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.partition.incidents import severity
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config
from tests.pipeline.incidents.fleets import ARL, ONSET, START, host, latest, stepped, steps


def worst(values, since=ONSET):
    records = [each for each in steps({"a": values}) if each["seq"] >= since]
    return max(each["severity"] for each in records)


def test_a_dead_link_outranks_a_tiny_move_of_a_still_gauge():
    dead, tweaked = np.random.default_rng(0).normal(8.5e9, 1e9, (2, ONSET + 300, 6))
    dead[ONSET:, 0] = 0
    tweaked[:, 0] = np.where(np.arange(ONSET + 300) < ONSET, 1221.5, 1172.5)
    assert worst(tweaked) < 10
    assert worst(dead[: ONSET + 10]) >= 10
    assert worst(dead) >= 100


def test_it_grows_with_size_breadth_and_duration():
    base = worst(stepped(600, until=430, size=30))
    assert worst(stepped(600, until=430, size=100)) > 1.5 * base
    assert worst(stepped(600, until=430, size=30, columns=[0, 1, 2])) > 1.5 * base
    assert worst(stepped(1100, until=1000, size=30)) > 1.5 * base


def test_it_never_falls_and_each_new_band_gets_a_record_at_once():
    records = steps({"a": stepped(1400, size=200)})
    severities = [each["severity"] for each in records]
    assert severities == sorted(severities)
    assert 100 <= next(each["severity"] for each in records if each["band"] == "critical") < 101


def test_a_count_must_move_by_more_than_chance_would():
    whole, scaled = host(ONSET + 100), host(ONSET + 100)
    whole[:, 0] = np.where(np.arange(ONSET + 100) < ONSET, 0, 2)
    scaled[:, 0] = whole[:, 0] / 7 + 0.001
    assert worst(whole) < 10 <= worst(scaled)


def test_what_an_entity_often_does_ranks_lower():
    calm, restless = host(2400, width=12), host(2400, width=12)
    for column in range(1, 9):
        restless[250 * column :][:4, column] *= 8
    calm[2300:2304, 0] *= 8
    restless[2300:2304, 0] *= 8
    assert worst(restless, 2300) < 10 <= worst(calm, 2300)


def test_a_wild_value_long_ago_is_forgotten():
    clean, spoilt = host(3500), host(3500)
    spoilt[100:130, 0] = 1e12
    clean[3400:, 0] += 20
    spoilt[3400:, 0] += 20
    assert worst(spoilt, 3400) == pytest.approx(worst(clean, 3400), rel=0.2)


@pytest.mark.parametrize(("age", "band"), [(300, "major"), (4000, "critical")])
def test_an_entity_that_is_minutes_old_is_slow_to_be_critical(age, band):
    values = host(age + 600)
    values[age:, :5] = 0
    columns = {f"m{column}": each for column, each in enumerate(values.T)}
    rows = pa.record_batch(
        {"entity": ["a"] * len(values), "time": START + np.arange(len(values))} | columns
    )
    processor = Processor("in", 0, InputSettings(), Config(arl=ARL))
    made = processor.process(Rows("in", 0, np.arange(len(rows)), rows))
    assert [each["band"] for each in latest(made.incidents.to_pylist())] == [band]


@pytest.mark.parametrize("wild", [1e308, -1e308, 1e-320])
def test_any_value_gives_a_severity_in_range(wild):
    values = host(ONSET + 100)
    values[ONSET:, :2] = wild
    assert 10 <= worst(values) <= 1000


@given(*[st.floats(0, 1e12)] * 4, st.integers(0, 10**6))
def test_a_higher_score_is_never_less_severe(score, more, routine, age, features):
    low, high = (severity.severity_of(it, routine, age, features) for it in (score, score + more))
    assert 0 <= low <= high * (1 + 1e-9) <= 1000.001
