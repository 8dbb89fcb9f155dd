import re
import tracemalloc
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.pages.points import POINT, thin
from bytewax_mousse.pages.report import Report, page, ranking, series, spool
from mousse_core.evaluate.scoring import LabelledSpan
from mousse_core.results import KINDS
from tests.pipeline.pages.records import change, observations, outputs, report_data, residuals


def written(report, folder, **options):
    report.write(folder / "report.html", **options)
    return report_data(folder / "report.html")


@pytest.fixture
def report():
    with Report("test") as report:
        yield report


@given(
    st.lists(st.tuples(st.integers(0, 50), st.integers(1, 50)), min_size=1, max_size=80),
    st.integers(1, 30),
    st.integers(0, 80),
)
def test_thinning_keeps_the_peaks_however_the_stream_is_cut(pairs, stride, cut):
    points = np.array([(0, row, row, *pair, 1, 0) for row, pair in enumerate(pairs)], POINT)
    kept = thin(points, stride)
    for start in range(0, len(points), stride):
        every, some = (p[p["row"] // stride == start // stride] for p in (points, kept))
        assert some["score"].max() == every["score"].max()
        assert max(some["score"] / some["threshold"]) == max(every["score"] / every["threshold"])
    assert len(kept) <= 2 * (len(points) // stride + 2)
    in_pieces = thin(np.concatenate([thin(points[:cut], stride), points[cut:]]), stride)
    assert in_pieces.tolist() == kept.tolist()


def test_one_row_in_a_million_shows_in_the_score_and_the_heat_map(report, tmp_path):
    rng = np.random.default_rng(0)
    for seq in np.split(np.arange(1_000_000), 20):
        values = rng.normal(size=(len(seq), 2))
        values[seq == 654_321] = 40, -40
        batch = residuals("a", seq, np.where(seq == 654_321, 3.9, 1.0))
        report.add(outputs(batch), observations(values, ["up", "down"]))
    (entity,) = written(report, tmp_path)["entities"]
    trace, heat = entity["trace"], entity["heat"]
    assert len(trace["row"]) < 5_000
    assert trace["row"][np.argmax(trace["score"])] == 654_321
    up, down = np.array(heat["levels"])
    assert up.argmax() == down.argmin() == 654_321 // heat["stride"]
    assert min(up.max(), -down.min()) > heat["limit"]


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_CHUNK_BYTES", 1 << 20)
    monkeypatch.setattr(series, "MOST_POINTS", 2_000)
    monkeypatch.setattr(page, "render", lambda *_: b"")  # Its fixed size would hide the rest.
    names = [f"f{index}" for index in range(40)]

    def peak(batches):
        tracemalloc.start()
        with Report("test") as report:
            for seq in np.split(np.arange(2_000 * batches), batches):
                report.add(outputs(residuals("a", seq)), observations(np.ones((2_000, 40)), names))
            report.write(tmp_path / "report.html")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(60) < 1.3 * peak(6)


def test_entities_rank_by_changes_and_then_by_their_closest_call(report, tmp_path):
    report.add(outputs(residuals("young", range(5))))
    report.add(outputs(residuals("calm", range(90))))
    report.add(outputs(residuals("tense", range(90), score=3.5)))
    report.add(outputs(residuals("once", range(90)), change("once", 50)))
    report.add(outputs(residuals("twice", range(90)), change("twice", 40), change("twice", 80)))
    ranked = [(e["name"], e["state"]) for e in written(report, tmp_path)["entities"]]
    assert ranked == [
        ("twice", "quiet"),
        ("once", "quiet"),
        ("tense", "quiet"),
        ("calm", "quiet"),
        ("young", "warming"),
    ]


def test_a_close_up_holds_its_own_entitys_values_under_their_names(report, tmp_path):
    """The rows interleave, and `a` starts anew with its features in another order."""
    offsets = np.arange(200)
    entities, seq = np.array(["a", "b"])[offsets % 2], offsets // 2
    values = np.column_stack([np.where(entities == "a", seq, -1.0), np.zeros(200)])
    report.add(
        outputs(residuals(entities, seq, offset=offsets)), observations(values, ["cpu", "x"])
    )
    report.add(
        outputs(residuals("a", range(50), offset=range(200, 250)), change("a", 30, offset=230)),
        observations(np.column_stack([np.zeros(50), np.arange(100.0, 150)]), ["x", "cpu"]),
    )
    (found,) = written(report, tmp_path)["entities"][0]["changes"]
    assert (found["onset_row"], found["row"]) == (128, 130)
    assert found["close_up"]["values"] == [found["close_up"]["row"]] == [list(range(68, 150))]


def test_of_thousands_of_features_the_blamed_one_is_drawn(report, tmp_path):
    names = [f"f{index}" for index in range(5_000)]
    values = np.zeros((100, 5_000))
    values[60:, 4_321] = 1
    values[5, 4_321] = np.inf
    batch = outputs(residuals("a", range(100)), change("a", 62, "f4321"))
    report.add(batch, observations(values, names))
    heat = written(report, tmp_path)["entities"][0]["heat"]
    levels = heat["levels"][heat["names"].index("f4321")]
    assert (len(heat["names"]), heat["width"]) == (48, 5_000)
    assert levels[:60] == [0] * 5 + [None] + [0] * 54
    assert min(levels[60:]) > heat["limit"]


def test_what_is_left_out_of_a_large_report_is_the_weakest_and_is_owned_up_to(
    report, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "MOST_LISTED", 1_500)
    for module in (page, ranking):
        monkeypatch.setattr(module, "MOST_CHANGES", 3)
    offsets = np.arange(2_000 * 25)
    batch = residuals((offsets % 2_000).astype(str), offsets // 2_000, offset=offsets)
    found = [change(str(n), 24, offset=48_000 + n, score=n) for n in range(1_990, 2_000)]
    report.add(outputs(batch, *found))
    data = written(report, tmp_path)
    assert ["Entities", "2,000", ""] in data["facts"]
    assert sum("trace" in entity for entity in data["entities"]) == page.MOST_CHARTED
    assert {c["score"] for e in data["entities"] for c in e["changes"]} == {1_997, 1_998, 1_999}
    assert re.search("1,500 entities .* 3 strongest changes", data["omitted"])


def test_labels_are_drawn_and_so_is_what_is_unscored(report, tmp_path):
    report.add(outputs(residuals("a", range(90))))
    labels = [
        LabelledSpan(start=0, end=30, kind="unscored"),
        LabelledSpan(start=50, end=60, kind="x"),
    ]
    (entity,) = written(report, tmp_path, labels={"a": labels})["entities"]
    assert entity["labels"] == [
        {"start": 0, "end": 30, "kind": "unscored"},
        {"start": 50, "end": 60, "kind": "x"},
    ]


def test_one_name_in_two_topics_is_two_entities(report, tmp_path):
    report.add(outputs(residuals("a", range(90))))
    report.add(replace(outputs(residuals("a", range(92)), change("a", 50)), topic="other"))
    found = [
        (e["name"], e["rows"], e["change_count"]) for e in written(report, tmp_path)["entities"]
    ]
    assert found == [("a (other)", 92, 1), ("a", 90, 0)]


def test_the_pages_can_say_what_every_kind_of_change_means():
    script = (files("bytewax_mousse.pages") / "static" / "change.js").read_text(encoding="utf-8")
    assert [kind for kind in KINDS if f'["{kind}", "' not in script] == []
