from dataclasses import replace

import bytewax.operators as op
import numpy as np
import pyarrow as pa
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource, run_main
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

from bytewax_mousse import detect
from bytewax_mousse.display.sentences import what_happened
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.detect.models import DetectStage
from bytewax_mousse.partition.events import ObservationRows, RowMetadata, Silence
from bytewax_mousse.partition.incidents.tracker import IncidentTracker
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import load_settings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Change, Config, Feature
from tests.manual import snippets
from tests.pipeline.incidents.fleets import (
    ARL,
    METRICS,
    ONSET,
    START,
    STEP,
    at,
    host,
    latest,
    outage,
    outputs,
    rules,
    stepped,
    steps,
    table,
    window,
)


def test_an_outage_leaves_the_right_hosts_open_and_ranks_them():
    fleet, sizes = outage()
    incidents = latest(steps(fleet))
    assert sorted(each["entity"] for each in incidents) == sorted(fleet)
    for each in incidents:
        is_broken = int(each["entity"].removeprefix("host-")) % 2
        assert each["state"] == ("open" if is_broken else "recovered")
        assert is_broken or 0 <= each["end_seq"] - (ONSET + 60) <= 10
        assert (each["features"][0]["name"], each["features"][0]["fault"]) == ("latency", "up")
    for state in ("open", "recovered"):  # Among those that have lasted as long.
        alike = [(it["severity"], sizes[it["entity"]]) for it in incidents if it["state"] == state]
        assert spearmanr(alike).statistic > 0.95
    assert {each["band"] for each in incidents} >= {"major", "critical"}


def test_a_blip_opens_and_recovers_under_the_id_of_its_change():
    made = outputs({"a": stepped(500, until=ONSET + 2, size=500)})
    records = made.incidents.to_pylist()
    assert {record["id"] for record in records} == {made.changes["id"][0].as_py()}
    assert (records[0]["state"], records[-1]["state"]) == ("open", "recovered")
    assert (records[-1]["end_seq"], records[-1]["end_time"]) == (ONSET + 2, at(ONSET + 2))


def test_the_plot_shows_the_metric_before_and_after_however_long_it_lasts():
    values = stepped(1500)
    last = steps({"a": values})[-1]
    rows = last["plot_seq"]
    assert rows == sorted(set(rows))
    assert rows[0] < ONSET - 50
    assert rows[-1] == last["seq"] > 1400
    assert last["features"][0]["plot"] == pytest.approx(values[rows, 0], abs=1e-3)
    assert last["plot_seconds"] == [START + STEP * row for row in rows]


@pytest.mark.parametrize("lasts", [20, 300, 900])
@pytest.mark.parametrize("columns", [0, slice(0, 30)])
def test_a_return_to_normal_opens_nothing(lasts, columns):
    values = stepped(ONSET + lasts + 300, ONSET + lasts, columns=columns, width=60)
    assert [each["state"] for each in latest(steps({"a": values}))] == ["recovered"]


def test_a_return_is_seen_where_the_daily_cycle_has_moved_on():
    values = stepped(1000, until=850, size=60) + np.linspace(0, 60, 1000)[:, None]
    (incident,) = [each for each in latest(steps({"a": values})) if each["seq"] >= ONSET]
    assert incident["state"] == "recovered"
    assert 850 <= incident["end_seq"] <= 870


def test_a_level_that_lasts_settles_and_its_end_opens_nothing():
    (incident,) = latest(steps({"a": stepped(1500, until=1200)}, settle_after="2h"))
    assert incident["state"] == "settled"
    assert 120 <= incident["seq"] - incident["onset_seq"] <= 123


def test_one_row_from_the_future_settles_nothing():
    rows = table({"a": stepped(500)})
    times = rows["time"].to_numpy().copy()
    times[450] += 10**7
    batch = Rows("in", 0, np.arange(500), rows.set_column(1, "time", pa.array(times)))
    made = Processor("in", 0, InputSettings(), Config(arl=ARL)).process(batch)
    assert set(made.incidents["state"].to_pylist()) == {"open"}


def test_a_change_soon_after_joins_and_all_features_must_come_back():
    values = stepped(900, until=700)
    values[ONSET + 15 : 800, 3] -= 400
    (incident,) = latest(steps({"a": values}))
    assert [(each["name"], each["fault"]) for each in incident["features"]][:2] == [
        ("disk", "down"),
        ("latency", "up"),
    ]
    assert (incident["state"], incident["band"]) == ("recovered", "critical")
    assert 800 <= incident["end_seq"] <= 810


def test_a_fault_after_a_recovery_is_a_new_incident():
    values = stepped(700, until=402, size=200)
    values[550:, 3:] += 500
    assert [each["state"] for each in latest(steps({"a": values}))] == ["recovered", "open"]


def test_a_frozen_feature_has_recovered_when_it_varies_again():
    values = host(700)
    values[ONSET:600, METRICS.index("cpu")] = 100
    (incident,) = latest(steps({"a": values}))
    assert (incident["state"], incident["end_seq"], incident["band"]) == ("recovered", 600, "major")
    assert what_happened(incident) == "cpu frozen at 100"


@pytest.mark.parametrize("seed", range(5))
def test_an_erratic_feature_has_recovered_when_it_scatters_as_before(monkeypatch, seed):
    detect = DetectStage._detect

    def with_a_planted_change(self, rows, muted):
        for scored in detect(self, rows, muted):
            change = Change(420, ONSET, "erratic", 9, 5, (Feature(0, 1, 109, 100, 1),), 420)
            result = replace(scored.result, changes=[change])
            yield scored._replace(result=result, names=[sorted(METRICS)])

    monkeypatch.setattr(DetectStage, "_detect", with_a_planted_change)
    values = host(900, seed)
    values[ONSET:700, METRICS.index("cpu")] += np.random.default_rng(9).normal(0, 5, 300)
    (incident,) = latest(steps({"a": values}))
    assert incident["state"] == "recovered"
    assert 700 <= incident["end_seq"] <= 750
    assert what_happened(incident).startswith("cpu erratic around 100 (as far as ")


def with_silence(until=None):
    fleet = {name: host(700, seed) for seed, name in enumerate("abc")}
    fleet["a"][ONSET:until] = np.nan
    return fleet


@pytest.mark.parametrize(
    ("until", "mapping", "state"),
    [(450, {}, "recovered"), (None, {}, "settled"), (None, {"expire_after": "1h"}, "expired")],
)
def test_silence_is_an_incident(until, mapping, state):
    first, last = steps(with_silence(until), {"silence": "10m", **mapping}, settle_after="2h")
    assert (first["entity"], first["kind"], first["state"]) == ("a", "silence", "open")
    assert (last["id"], last["state"]) == (first["id"], state)


@pytest.mark.parametrize(("kind", "fault"), [("silence", "missing"), ("new", "new")])
def test_a_series_that_stops_or_begins_is_an_incident_until_that_is_undone(kind, fault):
    values = host(300)
    values[(np.arange(300) // 100 == 1) == (kind == "silence"), 5] = np.nan
    models, tracker = (
        DetectStage(InputSettings(), Config(arl=ARL), False, False, ()),
        IncidentTracker("in", rules()),
    )
    rows = np.arange(300)
    row_meta = RowMetadata(0 * rows, pa.array(["a"] * 300), 60 * 10**9 * rows, rows, rows)
    before, after = (
        ObservationRows(row_meta.cut(*part), list("abcdef"), values[part[0] :][: part[1]])
        for part in ((0, 110), (110, 190))
    )
    event = Silence(0, "a", 109, 109, 109 * 60 * 10**9, 100 * 60 * 10**9, 540, 300, ("f",), kind)
    records = tracker.take(models.take([before, event, after]))
    assert len(latest(records)) == 1
    assert "f" in [each["name"] for each in records[0]["features"] if each["fault"] == fault]
    assert (records[-1]["state"], records[-1]["end_seq"]) == ("recovered", 200)


def test_a_window_mutes_its_entities_and_their_models_forget_it():
    fleet = {name: stepped(1300, until=1000) for name in ("db-1", "web-1")}
    made = outputs(fleet, maintenance=window(ONSET - 5, 1005, entities="DB-*"))
    muted = {(record["entity"], record["muted"]) for record in made.incidents.to_pylist()}
    assert muted == {("db-1", True), ("web-1", False)}

    skipped = stepped(1300, until=1000)
    skipped[ONSET - 5 : 1005] = np.nan
    after = [row for row in made.residuals.to_pylist() if row["entity"] == "db-1"][1005:]
    unseen = outputs({"db-1": skipped}).residuals["residual"].to_pylist()[ONSET - 5 :]
    assert [row["residual"] for row in after] == pytest.approx(unseen, rel=0.05)
    assert after[0]["seq"] == 1005


def test_what_is_still_broken_after_a_window_is_unmuted():
    records = steps({"a": stepped(600)}, maintenance=window(10, 120, every="390m"))
    assert len(latest(records)) == 1
    assert [record["muted"] for record in records] == [each["seq"] < 510 for each in records]
    assert 510 in [record["seq"] for record in records]


def test_a_silence_that_outlasts_a_window_is_unmuted():
    records = steps(with_silence(), {"silence": "10m"}, maintenance=window(390, 500))
    assert [(each["state"], each["muted"]) for each in records] == [("open", True), ("open", False)]
    assert records[1]["time"] == at(500)


def test_history_is_learnt_and_followed_but_only_what_outlasts_it_pages():
    fleet = {"over": stepped(900, until=450), "old": stepped(900), "lasting": host(900)}
    fleet["lasting"][650:, 0] += 50
    fleet |= {"gone": host(900), "long gone": host(900)}
    fleet["gone"][650:] = fleet["long gone"][300:] = np.nan
    chosen = {"mapping": {"silence": "10m"}, "settle_after": "4h"}
    made = outputs(fleet, **chosen, mute_until=at(700).isoformat())
    plain, records = outputs(fleet, **chosen), made.incidents.to_pylist()
    assert made.residuals == plain.residuals
    assert {each["id"]: (each["state"], each["end_seq"]) for each in records} == {
        each["id"]: (each["state"], each["end_seq"]) for each in plain.incidents.to_pylist()
    }
    paging = [each for each in records if not each["muted"]]
    assert {each["entity"] for each in paging} == {"lasting", "gone"}
    assert at(700) <= paging[0]["time"] <= paging[1]["time"] <= at(701)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('mute_until = "now"', "'now' is not a time"),
        ('settle_after = "soon"', "settle_after is 'soon'"),
        ("maintenance = [{start = 2025-01-02, end = '2025-01-01 23:00'}]", "end after"),
        ("maintenance = [{start = 2025-01-02T00:00:00Z}]", "`?end"),
    ],
)
def test_bad_settings_are_explained(tmp_path, text, complaint):
    (tmp_path / "mousse.toml").write_text(f"[incidents]\n{text}")
    with pytest.raises(UsageError, match=complaint):
        load_settings(tmp_path / "mousse.toml")


def test_the_manuals_window_loads(tmp_path):
    (tmp_path / "mousse.toml").write_text(snippets("docs/incidents.md", "toml")[-1])
    (loaded,) = load_settings(tmp_path / "mousse.toml").incidents.maintenance
    start, end, period = loaded.bounds()
    assert (loaded.globs(), end - start, period) == (("db-*",), 7200e9, 7 * 86_400e9)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 2600), st.booleans()), max_size=12))
def test_batches_restarts_and_spilled_change_nothing(cuts):
    fleet = with_silence(until=600) | {"d": stepped(700, until=480)}
    fleet["b"][ONSET:, 2] += 80
    fleet["b"][500:, 4] -= 80
    fleet["d"][np.arange(700) % 25 * (np.arange(700) > 520) > 22, 1] = 5
    fleet["c"][:200, 5] = np.nan
    fleet["c"][500:520, 5] += 80
    chosen = {"settle_after": "3h", "maintenance": window(380, 450, entities=["a", "d"])}
    rows, mapping = table(fleet), InputSettings(silence="10m")
    processor = Processor("in", 0, mapping, Config(arl=ARL), incidents=rules(**chosen))
    spilled, records = {name: {} for name in processor.spillable_parts()}, []
    for end, spilling in [*sorted(cuts), (len(rows), False)]:
        for name, holder in processor.spillable_parts().items():
            holder.use_spill_reader(
                lambda slots, stored=spilled[name]: [stored[slot] for slot in slots]
            )
        records += processor.process(
            Rows("in", 0, np.arange(end), rows[:end])
        ).incidents.to_pylist()
        for name, holder in processor.spillable_parts().items() if spilling else ():
            spill = holder.spill()
            spilled[name] |= {slot: spill.record(slot) for slot in spill.slots}
        processor = Processor.from_bytes(processor.to_bytes(), incidents=rules(**chosen))
    assert records == steps(fleet, {"silence": "10m"}, **chosen)
    assert {each["state"] for each in records} == {"open", "recovered", "settled"}


def test_open_incidents_are_counted_by_band():
    rows = table(
        {"a": stepped(450), "b": stepped(450, size=900, columns=[0, 1, 2]), "c": stepped(450)}
    )
    muting = rules(maintenance=window(390, 500, entities="c"))
    processor = Processor("in", 0, InputSettings(), Config(arl=ARL), incidents=muting)
    processor.process(Rows("in", 0, np.arange(len(rows)), rows))
    assert processor.stats().open_incidents == {"minor": 0, "major": 1, "critical": 1, "muted": 1}


def test_the_operator_has_a_stream_of_incidents_and_a_tombstone_ends_one():
    values = stepped(ONSET + 30)
    items = [("a", row) for row in table({"a": values}).drop_columns("entity").to_pylist()]
    flow, got = Dataflow("test"), []
    source = op.input("in", flow, TestingSource([*items, ("a", None)], batch_size=64))
    streams = detect("mousse", source, arl=ARL, incidents={"recover_rows": 5})
    op.output("out", streams.incidents, TestingSink(got))
    run_main(flow)
    *opened, (_, last) = got
    assert [(each.seq, each.severity) for _, each in opened] == [
        (each["seq"], pytest.approx(each["severity"])) for each in steps({"a": values})
    ]
    assert (last.state, last.features[0].name) == ("forgotten", "latency")
