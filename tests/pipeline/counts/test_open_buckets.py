import pytest

from benchmarks.telemetry import streams
from tests.pipeline.records.logs import run


@pytest.mark.parametrize("lateness", ["10s", "1m", "3m"])
def test_steady_shares_are_quiet_however_many_buckets_are_open(lateness):
    log = [(None, payment) for payment in streams.payments(5, 30)]
    settings = {"entity": ("merchant",), "events": True, "categories": ("result",)}
    ran = run(log, bucket="1m", lateness=lateness, **settings)
    assert (len(ran.residuals), ran.changes) == (150, [])
