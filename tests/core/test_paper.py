"""The paper's preset: its tree and its test against the oracle, and what the paper claims."""

import tomllib
from dataclasses import asdict

import numpy as np
import pytest

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import STATUSES, Config, Detector
from mousse_core.config import TRACKERS
from mousse_core.evaluate.monte_carlo import monte_carlo_threshold
from mousse_core.simulate.manifolds import bump
from mousse_core.simulate.stream import with_gaps
from mousse_core.simulate.video import solar_video
from tests.core.oracle.subspace.published import glr, track
from tests.manual import snippets
from tests.pipeline.records.logs import messages

pytestmark = pytest.mark.filterwarnings("ignore::mousse_core.subspace.coverage.CoverageWarning")


def paper(**settings):
    return Detector(preset="paper", **settings)


def run_against_oracle(rows, **settings):
    config = Config(preset="paper", **settings)
    initialised_at = max(config.resolved().warmup, 1)
    result = Detector(residual_vector=True, **asdict(config)).update_many(rows)
    oracle = track(rows, config, initialised_at)
    assert result.leaves[initialised_at:].tolist() == oracle.leaves.tolist()
    assert result.residual[initialised_at:] == pytest.approx(oracle.residuals, rel=1e-3)
    maps = result.residual_vector[initialised_at + 20 :]
    np.testing.assert_allclose(maps, oracle.residual_maps[20:], atol=2e-3)
    return result


@pytest.mark.parametrize("update", ["nearest", "all"])
@pytest.mark.parametrize("tracker", TRACKERS)
def test_a_growing_tree_follows_the_oracle(tracker, update):
    rows = bump(150, training=40, drift=2e-3, gaps=0.2, features=60).values

    result = run_against_oracle(rows, tracker=tracker, update=update, warmup=40, mu=0.03)

    assert result.leaves[-1] > result.leaves[39] > 1


@pytest.mark.parametrize("d", [1, 2, "auto"])
def test_the_first_tree_is_the_oracles(d):
    rows = bump(30, training=300, gaps=0.2).values

    result = run_against_oracle(rows, d=d, warmup=300, epsilon=0.03)

    assert result.leaves[299] > 1


def test_a_cold_start_follows_the_oracle():
    result = run_against_oracle(bump(200, drift=0, gaps=0.2).values, warmup=0)

    assert result.leaves[0] == 1 < result.leaves[-1]


def test_leaves_merge_when_the_curve_flattens_as_in_the_oracle():
    curved = bump(200, drift=0).values
    flat = curved[-1] + 0.002 * np.random.default_rng(1).normal(size=(150, 100))

    result = run_against_oracle(np.vstack([curved, flat]))

    assert result.leaves[-1] < result.leaves[199]


def test_features_that_join_later_follow_the_oracle():
    rows = bump(220).values
    rows[:150, 80:90] = np.nan

    run_against_oracle(rows)


def test_the_root_is_the_principal_components_of_the_training_rows():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 30)) * np.r_[9, 4, np.full(28, 0.5)]
    detector = paper(d=2, warmup=300, max_leaves=1)
    detector.update_many(rows)

    (root,), (variances, axes) = detector.subsets(), np.linalg.eigh(np.cov(rows.T, bias=True))
    assert root.centre == pytest.approx(rows.mean(axis=0), abs=1e-5)
    assert np.abs(root.basis.T @ axes[:, :-3:-1]) == pytest.approx(np.eye(2), abs=1e-3)
    assert root.spread == pytest.approx(variances[:-3:-1], rel=1e-3)
    assert root.noise == pytest.approx(variances[:-2].mean(), rel=0.02)


def test_a_cold_start_settles_near_the_noise():
    squares = paper(warmup=0, alpha=0.95).update_many(bump(2000, drift=0).values).residual ** 2

    assert squares[:20].mean() > 0.5
    assert squares[-500:].mean() < 0.06  # The noise alone is 0.04.


def test_only_update_all_moves_the_other_leaves():
    rows, moved = bump(101).values, {}
    for update in ("nearest", "all"):
        detector = paper(update=update, mu=100, epsilon=0.01, max_leaves=4)
        detector.update_many(rows[:100])
        before = detector.subsets()
        detector.update(rows[100])
        pairs = zip(before, detector.subsets(), strict=True)
        moved[update] = sum((old.centre != new.centre).any() for old, new in pairs)

    assert moved == {"nearest": 1, "all": 4}


def test_the_tree_stops_at_max_leaves():
    result = paper(mu=1e-6, max_leaves=5).update_many(bump(1000).values)

    assert result.leaves.max() == 5


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_auto_finds_the_dimension_of_a_subspace(d, gaps):
    rng = np.random.default_rng(d)
    rows = rng.normal(size=(200, d)) @ rng.normal(size=(d, 60)) + 0.3 * rng.normal(size=(200, 60))
    detector = paper(d="auto", warmup=200)

    detector.update_many(with_gaps(rows, gaps, rng))

    assert detector.subsets()[0].basis.shape == (60, d)


@pytest.mark.parametrize(
    ("null", "initialised_at", "first_judged"),
    [("first", 100, 120), ("online", 100, 120), ("training", 50, 100)],
)
def test_each_null_scores_and_alarms_as_the_oracle_does(null, initialised_at, first_judged):
    rows = bump(600, training=100, jump=0.15, jump_at=400).values

    result = paper(null=null, threshold=5, window=21).update_many(rows)

    residuals = result.residual[initialised_at:].astype(float)
    scores, alarms = glr(residuals, 5, 21, first_judged - initialised_at, online=null == "online")
    assert {STATUSES[status] for status in result.status[:first_judged]} == {"warming"}
    assert result.score[first_judged:] == pytest.approx(scores, rel=1e-3, abs=1e-3)
    found = [(c.seq - first_judged, c.onset_seq - first_judged) for c in result.changes]
    assert found == alarms
    assert len(alarms) > 1


def test_the_test_is_two_sided_and_alarms_again_after_each_reset():
    rows = np.random.default_rng(0).normal(size=(330, 40))
    rows[300:] *= 0.5

    changes = paper(max_leaves=1, arl=1e6).update_many(rows).changes

    assert len(changes) >= 5
    assert changes[0].onset_seq == 300


def test_a_change_in_the_rate_of_gaps_is_no_change():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(500, 400))
    rows[300:] = with_gaps(rows[300:], 0.4, rng)

    result = paper(max_leaves=1, alpha=0.99, warmup=200).update_many(rows)

    assert result.residual[300:].mean() == pytest.approx(result.residual[200:300].mean(), rel=0.01)


def test_the_residual_map_shows_where_a_flare_is():
    video = solar_video(160, flare_at=150, shape=(58, 73))

    result = paper(alpha=0.85, residual_vector=True).update_many(video.values)

    brightest = np.argsort(result.residual_vector[151])[-20:]
    assert set(brightest) <= set(video.planted[0].features)
    assert video.values[151].argmax() not in video.planted[0].features
    assert any(change.seq in (150, 151) for change in result.changes)


def test_the_tree_detects_far_sooner_than_a_single_subspace_at_the_same_arl():
    def mean_delay(max_leaves):
        settings = {"warmup": 400, "null": "training", "max_leaves": max_leaves, "arl": 1000}
        config = Config(preset="paper", **settings)
        threshold = monte_carlo_threshold(
            lambda rng: bump(400, training=400, seed=rng).values, config, trials=60
        )
        delays = []
        for seed in range(1, 41):
            rows = bump(400, training=400, jump=0.09, seed=seed).values
            changes = paper(threshold=threshold, **settings).update_many(rows).changes
            delays.append((changes[0].seq if changes else 800) - 598)
        return np.mean([delay for delay in delays if delay > 0])

    assert mean_delay(32) < 10 < 50 < mean_delay(1)


def test_a_variant_gives_the_same_results_through_the_pipeline():
    stream = bump(300, jump=0.2, gaps=0.2, features=40)
    stream.values[0] = bump(1, features=40).values  # So that features are met in column order.
    config = Config(preset="paper", tracker="grouse", update="all", null="online", d=2, mu=0.02)
    log = [
        ("bump", {name: x for name, x in zip(stream.names, row, strict=True) if np.isfinite(x)})
        for row in stream.values.tolist()
    ]

    outputs = Processor("in", 0, InputSettings(), config).process(messages(log))

    expected = Detector(**asdict(config)).update_many(stream.values)
    assert outputs.residuals["score"].to_pylist() == expected.score.tolist()
    assert outputs.changes["seq"].to_pylist() == [change.seq for change in expected.changes]
    assert {199, 200} & set(outputs.changes["seq"].to_pylist())


def test_the_manuals_snippets_do_what_it_says():
    (code,), (toml,) = snippets("docs/paper.md", "python"), snippets("docs/paper.md", "toml")
    names = {}

    exec(code, names)

    assert any(599 <= change.seq < 620 for change in names["result"].changes)
    assert names["result"].residual_vector.shape == (800, 100)
    assert Config(**tomllib.loads(toml)["detector"]).tracker == "grouse"
