"""Entities that start from the models of a file."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from tests.command import mousse
from tests.pipeline.incidents.fleets import host, table
from tests.pipeline.records.logs import messages

FLEET = {name: host(300, seed) for seed, name in enumerate(["a", "b", "young"])}
FLEET["young"][:195] = np.nan
FLEET["a"][:50, 1] = np.nan  # So that its features are not in order of name.
ROWS = pa.Table.from_batches([table(FLEET)])
PAST = 405


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    pq.write_table(ROWS[:PAST], folder / "past.parquet")
    path = folder / "past.models"
    ran = mousse("detect", folder / "past.parquet", "--save-models", path, "--models", path)
    assert "Saved 3 models" in ran.err
    assert "--start 2023-11-15T01:39:01Z" in ran.err
    return CalendarSettings(models=(str(path),))


def log(rows):
    return [(row.pop("entity"), row) for row in rows.to_pylist()]


def verdicts(outputs):
    return outputs.residuals.select(["entity", "seq", "residual", "score"]).to_pylist()


@pytest.mark.parametrize("restart", [0, 1, 100])
def test_they_go_on_as_if_the_file_had_been_in_the_topic(models, restart):
    whole = Processor("in", 0, InputSettings(), Config()).process(messages(log(ROWS)))
    live = log(ROWS[PAST:])
    processor = Processor("other", 3, InputSettings(), Config(), calendar=models)
    found = verdicts(processor.process(messages(live[:restart])))
    processor = Processor.from_bytes(processor.to_bytes(), config=Config(), calendar=models)
    assert found + verdicts(processor.process(messages(live))) == verdicts(whole)[PAST:]


def test_a_forgotten_entity_stays_so_and_a_namesake_starts_afresh(models):
    processor = AdvisedProcessor("in", 0, InputSettings(), Config(), calendar=models)
    first = [("a", {"cpu": 1}), ("b", {"price": 1}), ("new", {"cpu": 1}), ("a", None)]
    assert [row["seq"] for row in verdicts(processor.process(messages(first)))] == [200, 0, 0]
    assert any("'b' has none of the features" in each for each in processor.notices())
    processor = Processor.from_bytes(processor.to_bytes(), config=Config(), calendar=models)
    assert verdicts(processor.process(messages(first[:1], first=4)))[0]["seq"] == 0


def test_models_of_other_settings_are_refused(models):
    with pytest.raises(UsageError, match=r"learnt with detector\."):
        Processor("in", 0, InputSettings(), Config(preset="paper"), calendar=models)
