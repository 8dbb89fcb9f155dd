"""New entities that start from another entity's saved model."""

import bytewax.operators as op
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSource

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.errors import UsageError
from bytewax_mousse.operators import detect
from bytewax_mousse.partition.detect.pretrained import write_models
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config
from tests.command import mousse
from tests.pipeline.calendar import shops
from tests.pipeline.calendar.shops import DAY, HOUR, batch, row, shop
from tests.pipeline.incidents import fleets
from tests.pipeline.records.logs import messages

JOINS = row(13, day=21)
SAVED = {"web-1": fleets.host(300, 1), "web-2": fleets.host(200, 2), "young": fleets.host(5, 3)}


def save(path, rows, config):
    processor = Processor("past", 0, InputSettings(), config)
    processor.process(batch(rows))
    write_models(path, config, processor.models())
    return (str(path),)


@pytest.fixture(scope="module")
def shop_models(tmp_path_factory):
    path = tmp_path_factory.mktemp("shops") / "shops.models"
    return save(path, shops.table({"shop-1": shop()})[: 21 * DAY], Config())


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    return save(tmp_path_factory.mktemp("hosts") / "hosts.models", fleets.table(SAVED), Config())


def started(models, config=None, partition=0, **start_from):
    calendar = CalendarSettings(models=models, start_from=start_from or {"web-*": "web-1"})
    config = config or Config(arl=fleets.ARL)
    return AdvisedProcessor("in", partition, InputSettings(), config, calendar=calendar)


def first(entity, names=fleets.METRICS):
    return entity, dict.fromkeys(names, 100.0)


def beginnings(processor, log):
    residuals = processor.process(messages(log, first=processor.next_offset)).residuals
    return [(each["seq"], each["status"]) for each in residuals.to_pylist()]


@pytest.mark.parametrize("level", [0.1, 1 / 3, 0.8, 1.0, 1.2, 3, 50])
def test_a_new_shop_knows_the_routine_and_hears_a_dead_morning(shop_models, level):
    rows = shops.table({"shop-7": level * shop(7, closed=(0, 24))})[JOINS : row(12)]

    def changes(**calendar):
        found = shops.processor(calendar).process(batch(rows)).changes.to_pylist()
        return [(JOINS + each["seq"], each["kind"]) for each in found]

    alone = changes()
    assert alone
    assert all(at < row(7) for at, _ in alone)
    [(at, kind)] = changes(models=shop_models, start_from={"shop-*": "shop-1"})
    assert kind == "calendar"
    assert row(7) <= at < row(7) + 2 * HOUR


@pytest.mark.parametrize("level", [1 / 3, 0.8, 1.2, 3])
def test_other_levels_are_no_change_but_a_step_soon_after_is(models, level):
    values = level * fleets.host(400, 7)
    values[40:, 0] += 20 * max(level, 1)  # Of its own spreads, or the template's if that is more.
    outputs = started(models).process(batch(fleets.table({"web-7": values})))
    assert outputs.residuals["seq"].to_pylist() == list(range(400))
    [change] = outputs.changes.to_pylist()
    assert (change["onset_seq"], change["onset_time"]) == (40, fleets.at(40))
    assert change["features"][0]["expected"] == pytest.approx(100 * level, rel=0.03)


def test_no_onset_is_before_the_first_observation(shop_models):
    values = shop(7)
    values[JOINS + 30 :] *= np.linspace(1, 40, len(values) - JOINS - 30)[:, None]
    rows = shops.table({"shop-7": values})[JOINS:]
    outputs = started(shop_models, **{"*": "shop-1"}).process(batch(rows))
    times = outputs.residuals["time"].to_pylist()
    assert len(outputs.changes)
    for each in outputs.changes.to_pylist() + outputs.incidents.to_pylist():
        assert 0 <= each["onset_seq"] <= each["seq"]
        assert each["onset_time"] == times[each["onset_seq"]]


def test_an_exact_name_wins_and_then_the_first_pattern(models):
    processor = started(models, **{"web-9*": "young", "WEB-*": "web-1"})
    log = map(first, ["web-2", "web-7", "web-1", "web-8", "web-90", "db.web-1"])
    assert beginnings(processor, list(log)) == [
        *[(200, "ok"), (0, "ok"), (300, "ok"), (0, "ok")],
        *[(0, "warming"), (0, "warming")],
    ]


def test_a_forgotten_entity_is_a_new_one(models):
    log = [first("web-2"), ("web-2", None), first("web-2")]
    assert beginnings(started(models), log) == [(200, "ok"), (0, "ok")]


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (["price"], "'web-7' has none of the features that 'web-1' has"),
        (["cpu"], "'web-7' does not start from 'web-1', whose model needs"),
    ],
)
def test_an_entity_that_the_template_cannot_judge_starts_afresh(models, names, warning):
    processor = started(models)
    assert beginnings(processor, [first("web-7", names)]) == [(0, "warming")]
    assert any(warning in each for each in processor.notices())


@pytest.mark.parametrize("restart", [1, 2, 30, 250])
def test_restarts_batches_and_partitions_do_not_matter(models, restart):
    fleet = {f"web-{n}": n / 7 * fleets.host(200, n) for n in (7, 8)}
    fleet["web-8"][:60] = np.nan
    fleet["web-8"][150:, 1] += 30
    rows, columns = fleets.table(fleet), ["entity", "seq", "residual", "score", "status"]
    whole = started(models).process(batch(rows)).residuals.select(columns).to_pylist()
    assert any(each["status"] == "alarm" for each in whole)

    before = started(models)
    found = before.process(batch(rows[:restart])).residuals.select(columns).to_pylist()
    calendar = CalendarSettings(models=models, start_from={"web-*": "web-1"})
    after = Processor.from_bytes(before.to_bytes(), calendar=calendar)
    assert found + after.process(batch(rows)).residuals.select(columns).to_pylist() == whole

    own = rows.filter(pa.array(rows["entity"].to_numpy(False) == "web-8"))
    apart = started(models, partition=3).process(Rows("in", 3, np.arange(len(own)), own))
    assert apart.residuals.select(columns).to_pylist() == [
        each for each in whole if each["entity"] == "web-8"
    ]


def test_the_preset_of_the_paper(tmp_path):
    config = Config(preset="paper")
    models = save(tmp_path / "paper.models", fleets.table({"web-1": fleets.host(600)}), config)
    outputs = started(models, config).process(batch(fleets.table({"web-7": fleets.host(5, 7)})))
    assert outputs.residuals["seq"].to_pylist() == list(range(5))
    assert outputs.residuals["status"].to_pylist() == ["ok"] * 5


def test_a_template_that_was_not_saved_is_an_error(models):
    with pytest.raises(UsageError, match=r"from 'web1', but no model in .* names are 'web-1'"):
        started(models, **{"web-*": "web1"})
    with pytest.raises(UsageError, match="there are no saved models"):
        started(())


def test_the_operator_refuses_it():
    items = op.input("in", Dataflow("flow"), TestingSource([]))
    with pytest.raises(ValueError, match=r"calendar\.start_from is for `mousse run`"):
        detect("detect", items, calendar={"start_from": {"web-*": "web-1"}})


def test_one_file_of_settings_saves_the_models_and_uses_them(tmp_path):
    path, config = tmp_path / "fleet.models", tmp_path / "mousse.toml"
    config.write_text(
        f"[calendar]\nmodels = ['{path}']\nstart_from = {{ 'web-*.example.org' = 'web-1' }}"
    )
    values = fleets.host(60, 7)
    values[26:, 0] += 50
    for name, fleet in {"past": SAVED, "new": {"web-7.example.org": values}}.items():
        pq.write_table(pa.table(fleets.table(fleet)), tmp_path / f"{name}.parquet")
    ran = mousse("detect", tmp_path / "past.parquet", "-c", config, "--save-models", path)
    assert "start_from is not used" in ran.err
    ran = mousse("detect", tmp_path / "new.parquet", "-c", config, "--json")
    assert [each["onset_seq"] for each in ran.records] == [26]
