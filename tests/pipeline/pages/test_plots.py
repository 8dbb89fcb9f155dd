"""Every plot of a report against its input."""

import base64
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.pages.report import series
from bytewax_mousse.pages.report.close_ups import shape_rows
from tests.command import mousse
from tests.pipeline.pages.records import START_MS, report_data


@given(st.lists(st.integers(-9, 9) | st.just(np.nan), min_size=1, max_size=60), st.integers(1, 20))
def test_thinning_keeps_each_bins_extremes_its_largest_step_and_a_gap(values, stride):
    column = np.array(values, float)
    kept = shape_rows(column[:, None], stride)
    for start in range(0, len(column), stride):
        every, rows = column[start : start + stride], kept[kept // stride == start // stride]
        some = column[rows]
        assert np.isnan(every).any() == np.isnan(some).any()
        if len(present := every[~np.isnan(every)]):
            assert (np.nanmin(some), np.nanmax(some)) == (present.min(), present.max())
        if len(every) > 1 and len(present) == len(every):
            assert np.abs(np.diff(some))[np.diff(rows) == 1].max() == np.abs(np.diff(every)).max()


def unpacked(text, dtype):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return planes.reshape(np.dtype(dtype).itemsize, -1).T.copy().view(dtype).ravel()


def columns_of(table, entity):
    own = table.filter(pa.compute.equal(table["entity"], entity))
    return {name: own[name].to_numpy().astype(float) for name in own.schema.names[2:]}


def assert_true_to(table, data):
    """Returns the incidents' plots as rows and values, by feature."""
    plots = {}
    for entity in data["entities"]:
        columns = columns_of(table, entity["name"])
        incidents = [data["evidence"][it["id"]] for it in entity["incidents"] if "band" in it]
        for record in incidents + entity["changes"]:
            close_up = record["close_up"]
            quoted = {each["name"]: each for each in record["features"]}
            for name, drawn in zip(close_up["names"], close_up["values"], strict=True):
                rows, drawn = np.array(close_up["row"]), np.array(drawn, float)
                stretch = columns[name][rows[0] : rows[-1] + 1]
                np.testing.assert_allclose(drawn, columns[name][rows], rtol=1e-5)
                ends = np.nanmin(drawn), np.nanmax(drawn)
                np.testing.assert_allclose(
                    ends, (np.nanmin(stretch), np.nanmax(stretch)), rtol=1e-5
                )
                if (peak := quoted.get(name, {}).get("observed")) is not None:
                    assert ends[0] - 1e-5 * abs(peak) <= peak <= ends[1] + 1e-5 * abs(peak)
                if "latest" in record["features"][0]:
                    plots[name] = rows, drawn
    return plots


@pytest.fixture(scope="module")
def table():
    values = np.random.default_rng(0).normal(100, 1, (3_000, 4))
    values[2_000:, :2] += 40
    values[2_501, 1] += 300
    values[2_700:2_720, 0] = np.nan
    values[:, 3] += 1e9
    columns = {"entity": ["host"] * 3_000, "time": START_MS // 1000 + 60 * np.arange(3_000)}
    return pa.table(columns | {f"m{index}": each for index, each in enumerate(values.T)})


def reported(table, folder):
    pq.write_table(table, folder / "data.parquet")
    mousse("detect", folder / "data.parquet", "--report", folder / "report.html")
    return report_data(folder / "report.html")


def test_a_long_incident_keeps_its_step_its_peak_and_its_gap(table, tmp_path):
    rows, drawn = assert_true_to(table, reported(table, tmp_path))["m0"]
    assert len(rows) < (rows[-1] - rows[0]) / 2
    assert {1_999, 2_000} <= set(rows)
    assert np.isnan(drawn[(rows >= 2_700) & (rows < 2_720)]).sum() >= 1


@pytest.mark.parametrize("most", [30_000, 200])
def test_any_metric_is_the_input_or_its_extremes(table, tmp_path, monkeypatch, most):
    monkeypatch.setattr(series, "MOST_POINTS", most)
    packed = reported(table, tmp_path)["entities"][0]["series"]
    values = unpacked(packed["values"], "<f4").reshape(4, -1) + np.array(packed["origins"])[:, None]
    columns, stride = columns_of(table, "host"), packed["stride"]
    assert (stride, values.shape[1]) == ((1, 3_000) if most > 200 else (30, 200))
    for name, drawn in zip(packed["names"], values, strict=True):
        bins = columns[name].reshape(-1, stride), drawn.reshape(3_000 // stride, -1)
        for extreme in (np.fmin, np.fmax):
            np.testing.assert_allclose(
                *(extreme.reduce(each, axis=1) for each in bins), atol=1e-4, rtol=0
            )


@pytest.mark.real_data
def test_the_plots_of_real_routers_hold_the_peaks_that_they_quote(data_dir, tmp_path):
    table = pq.read_table(data_dir / "cisco_fabric" / "series.parquet")
    assert len(assert_true_to(table, reported(table, tmp_path))) >= 10
