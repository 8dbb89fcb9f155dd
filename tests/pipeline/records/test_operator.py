import pickletools
import sqlite3
from contextlib import closing
from datetime import timedelta

import bytewax.operators as op
import numpy as np
import pytest
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import TestingSink as ListSink
from bytewax.testing import TestingSource as ListSource
from bytewax.testing import run_main

from bytewax_mousse import detect
from mousse_core import Detector
from tests.pipeline.records.logs import interleaved, keyed, readings, run


def detected(items, batch_size=50, recovery=None, **settings):
    flow, found = Dataflow("test"), {"residuals": [], "changes": [], "rejects": []}
    streams = detect("mousse", op.input("in", flow, ListSource(items, batch_size)), **settings)
    for name, sink in found.items():
        op.output(name, getattr(streams, name), ListSink(sink))
    run_main(flow, epoch_interval=timedelta(0) if recovery else None, recovery_config=recovery)
    return [[value for _, value in sink] for sink in found.values()]


@pytest.mark.parametrize("batch_size", [1, 64])
def test_vectors_give_what_a_detector_does(batch_size):
    rows = np.random.default_rng(0).normal(size=(300, 12))
    rows[200:, 7] += 30
    rows[::3, 2] = np.nan
    residuals, changes, _ = detected(keyed("a", rows), batch_size, arl=5000)
    expected = Detector(arl=5000).update_many(rows)
    assert [row.residual for row in residuals] == expected.residual.tolist()
    assert [change.seq for change in changes] == [change.seq for change in expected.changes]
    assert (changes[-1].features[0].index, changes[-1].features[0].name) == (7, "7")


def test_dicts_give_what_the_service_does():
    log = interleaved(keyed("a", readings(300, shift_at=200)), keyed("b", readings(300, seed=1)))
    log = [(key, {"time": row.pop("time"), "in": row, "note": "hi"}) for key, row in log]
    residuals, (change,), _ = detected(log, arl=1_000_000)
    expected = run(log)
    found = [
        (r.entity, r.seq, r.time, r.status, r.residual, r.score, r.observed) for r in residuals
    ]
    assert sorted(found) == sorted(expected.verdicts())
    assert change.onset_time == expected.changes[0]["onset_time"]
    assert change.features[0].name == expected.changes[0]["features"][0]["name"]


def test_bad_items_are_a_stream_and_none_forgets_the_key():
    bad = ["text", [[1, 2]], [], {"note": "hi"}, {"x": 1, "ts": "soon"}]
    good = {"x": np.float32(1)}
    residuals, _, rejects = detected(keyed("a", [good, *bad, good, None, [1, None]]))
    assert [row.seq for row in residuals] == [0, 1, 0]
    assert [reject.value for reject in rejects] == bad
    assert [reject.reason.partition(":")[0] for reject in rejects] == [
        *["not a vector"] * 3,
        "no numeric field",
        "bad time",
    ]


def test_a_mistyped_setting_fails_as_the_flow_is_built():
    with pytest.raises(TypeError, match="arll"):
        detected([], arll=5)


def test_recovery_carries_on_identically_from_plain_bytes(tmp_path):
    log = keyed("a", readings(300, shift_at=200))
    init_db_dir(tmp_path, 1)
    items, recovery = [*log[:150], ListSource.EOF(), *log[150:]], RecoveryConfig(tmp_path)
    first, second = (detected(items, recovery=recovery) for _ in range(2))
    assert [a + b for a, b in zip(first, second, strict=True)] == detected(log)
    with closing(sqlite3.connect(tmp_path / "part-0.sqlite3")) as database:
        saved = database.execute("SELECT ser_change FROM snaps WHERE state_key = 'a'").fetchall()
    assert saved
    assert not any("GLOBAL" in code.name for (it,) in saved for code, *_ in pickletools.genops(it))
