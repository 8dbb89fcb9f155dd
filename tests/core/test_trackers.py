"""Every tracker against its oracle, and the invariants that all of them share."""

from dataclasses import asdict

import numpy as np
import pytest

from mousse_core import Config, Detector
from mousse_core.config import TRACKERS
from mousse_core.simulate.stream import with_gaps
from tests.core.oracle.subspace.published import track

pytestmark = [
    pytest.mark.parametrize("tracker", TRACKERS),
    pytest.mark.filterwarnings("ignore::mousse_core.subspace.coverage.CoverageWarning"),
]


def on_a_subspace(rows, d, gaps, seed=0, features=37):
    """Noisy rows on a random affine subspace, and its basis."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(features, d)))[0]
    clean = (rng.normal(size=(rows, d)) * np.linspace(2, 1, d)) @ basis.T + 0.2
    return with_gaps(clean + 0.02 * rng.normal(size=clean.shape), gaps, rng), basis


def single_subspace(tracker, **settings):
    return Detector(preset="paper", tracker=tracker, max_leaves=1, **settings)


def sine_of_largest_angle(basis, truth):
    return np.linalg.norm(basis - truth @ (truth.T @ basis), 2)


@pytest.mark.parametrize("gaps", [0, 0.4])
@pytest.mark.parametrize("d", [1, 2, 4])
def test_it_follows_its_oracle_through_a_change_of_subspace(tracker, d, gaps):
    rows = np.vstack([on_a_subspace(70, d, gaps, seed)[0] for seed in (0, 1)])
    config = Config(preset="paper", tracker=tracker, max_leaves=1, d=d, warmup=40)
    detector, oracle = Detector(**asdict(config)), track(rows, config, 40)

    assert detector.update_many(rows).residual[40:] == pytest.approx(oracle.residuals, rel=1e-3)
    (ours,), theirs = detector.subsets(), oracle.tree.root.subset
    assert ours.centre == pytest.approx(theirs.centre, abs=1e-5)
    assert ours.basis == pytest.approx(theirs.basis, abs=1e-3)
    assert ours.spread == pytest.approx(theirs.spread, rel=1e-3)
    assert ours.noise == pytest.approx(theirs.noise, rel=1e-3)


@pytest.mark.parametrize("d", [1, 2, 4])
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_every_basis_stays_orthonormal(tracker, preset, d):
    detector = Detector(preset=preset, tracker=tracker, d=d)
    for seed in range(20):
        detector.update_many(on_a_subspace(157, 3, 0.4, seed)[0])
        for subset in detector.subsets():
            assert subset.basis.T @ subset.basis == pytest.approx(np.eye(d), abs=1e-3)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("start", ["cold", "trained elsewhere"])
def test_it_recovers_a_known_subspace_with_gaps(tracker, start, d):
    detector = single_subspace(tracker, d=d, alpha=0.98, warmup=0 if start == "cold" else 40)
    rows, truth = on_a_subspace(1500, d, 0.4)
    detector.update_many(on_a_subspace(1 if start == "cold" else 40, d, 0, seed=1)[0])
    assert sine_of_largest_angle(detector.subsets()[0].basis, truth) > 0.8

    detector.update_many(rows)

    assert sine_of_largest_angle(detector.subsets()[0].basis, truth) < 0.15


@pytest.mark.parametrize("absence", [np.s_[200:2200, :10], np.s_[:2200, 20:]], ids=["back", "new"])
def test_it_learns_features_that_were_long_absent(tracker, absence):
    rows, truth = on_a_subspace(2500, 2, 0)
    rows[absence] = np.nan
    detector = single_subspace(tracker, d=2, alpha=0.95)

    detector.update_many(rows)

    assert sine_of_largest_angle(detector.subsets()[0].basis, truth) < 0.1


@pytest.mark.parametrize("warmup", [0, 50])
@pytest.mark.parametrize("trouble", ["constant at first", "huge outlier", "tiny units"])
def test_degenerate_rows_leave_it_finite(tracker, trouble, warmup):
    rows, _ = on_a_subspace(600, 2, 0.1)
    match trouble:
        case "constant at first":
            rows[:300] = 1
        case "huge outlier":
            rows[300] = 1e300
        case "tiny units":
            rows *= 1e-25

    result = Detector(preset="paper", tracker=tracker, d=2, warmup=warmup).update_many(rows)

    assert np.isfinite(result.residual).all()
    assert np.isfinite(result.score).all()


@pytest.mark.parametrize("saved_at", [7, 105, 333])
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_it_carries_on_exactly_from_saved_state(tracker, preset, saved_at):
    rows = np.vstack([on_a_subspace(250, 2, 0.2, seed)[0] for seed in (0, 1)])
    unbroken, before = (Detector(preset=preset, tracker=tracker, d=2) for _ in range(2))
    expected = unbroken.update_many(rows)
    before.update_many(rows[:saved_at])

    after = Detector.from_bytes(before.to_bytes())
    result = after.update_many(rows[saved_at:])

    assert np.array_equal(result.residual, expected.residual[saved_at:])
    assert np.array_equal(result.score, expected.score[saved_at:])
    assert after.to_bytes() == unbroken.to_bytes()
