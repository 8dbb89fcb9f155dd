import numpy as np
import pytest

from mousse_core import Config, Detector
from mousse_core.simulate.quiet import QUIET_STREAMS
from mousse_core.simulate.stream import with_gaps
from tests.core.oracle.calibrated import verdicts


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("stream", ["Gaussian", "AR(1) 0.95", "Student-t", "drifting bump"])
def test_the_kernels_match_numpy_up_to_an_alarm(stream, gaps):
    values = QUIET_STREAMS[stream](420, features=21, seed=1)
    values[400:, :6] += 8 * values.std()
    values[16:] = with_gaps(values[16:], gaps, np.random.default_rng(0))
    result = Detector(arl=20_000).update_many(values)
    expected = np.array(list(verdicts(values, Config(arl=20_000))))

    last = result.changes[0].seq
    assert last == 15 + len(expected) >= 400
    ours = np.column_stack([result.residual, result.score, result.threshold])[16 : last + 1]
    np.testing.assert_allclose(ours, expected, rtol=5e-3, atol=5e-3)
