"""The theorem on missing data, and the warning that rests on it."""

import re

import numpy as np
import pytest

from mousse_core import Bank, Config
from mousse_core.simulate.stream import with_gaps
from mousse_core.subspace.coverage import CoverageWarning, CoverageWatch, required_entries


def noise(rows, features, gaps):
    rng = np.random.default_rng(0)
    return with_gaps(rng.normal(size=(rows, features)), gaps, rng)


def notices(values, batch, entities=1):
    bank, watch, found = Bank(Config(d=2)), CoverageWatch(Config(d=2)), []
    for start in range(0, len(values), batch):
        part = values[start : start + batch]
        slots = (start + np.arange(len(part))) % entities
        found.append(watch.notice(bank.describe, slots, bank.update(slots, part).observed))
    return [text for text in found if text]


def test_the_requirement_is_the_larger_of_the_theorems_two_terms():
    assert required_entries(100, d=1) == 36  # 4/3 * 100 / (0.5 * log(2000)) = 35.08
    assert required_entries(100, d=5) == 62  # 8/3 * 5 * log(100) = 61.4
    assert required_entries(100, d=5, coherence=2) == 123
    with pytest.raises(ValueError, match="start at 1"):
        required_entries(100, d=0)


@pytest.mark.parametrize("entities", [1, 5])
@pytest.mark.parametrize("batch", [1, 7, 1000])
def test_too_few_entries_are_noticed_once(batch, entities):
    (text,) = notices(noise(1000, 100, 0.85), batch, entities)

    assert re.match(r"rows have about 1\d of their \d+ features, .* d = 2 needs [23]\d", text)


@pytest.mark.parametrize("batch", [1, 1000])
def test_gaps_that_begin_later_are_noticed(batch):
    assert len(notices(np.vstack([noise(1000, 100, 0), noise(2000, 100, 0.85)]), batch)) == 1


@pytest.mark.parametrize("batch", [1, 1000])
@pytest.mark.parametrize(
    "case", ["enough", "narrow", "nearly full", "padded", "widening", "one outage"]
)
def test_nothing_is_said_when_rows_are_full_enough_or_could_not_be(case, batch):
    values = noise(1000, 8, 0.5) if case == "narrow" else noise(1000, 100, 0.4)
    if case == "nearly full":
        values = noise(1000, 20, 0.1)
    elif case == "padded":
        values = np.hstack([values, np.full((1000, 900), np.nan)])
    elif case == "widening":
        values[:500, 10:] = np.nan
    elif case == "one outage":
        values[-10:] = np.nan

    assert notices(values, batch) == []


def test_the_notice_can_be_a_python_warning():
    bank, slots = Bank(), np.zeros(100, int)
    observed = bank.update(slots, noise(100, 100, 0.85)).observed

    with pytest.warns(CoverageWarning, match="of their 100 features"):
        CoverageWatch(bank.config).warn(bank.describe, slots, observed)
