import numpy as np
import pytest

from mousse_core import STATUSES, Detector
from mousse_core.simulate.manifolds import bump
from mousse_core.simulate.quiet import correlated, daily_cycle


def test_update_gives_the_same_as_update_many():
    values = bump(400, jump=0.2, gaps=0.2).values
    result, detector = Detector().update_many(values), Detector()
    steps = [detector.update(row) for row in values]
    for name in ("seq", "residual", "score", "threshold", "leaves", "observed"):
        assert [getattr(step, name) for step in steps] == getattr(result, name).tolist()
    assert [step.status for step in steps] == [STATUSES[status] for status in result.status]
    assert [step.change for step in steps if step.change] == result.changes != []


def test_it_judges_from_the_30th_observation():
    values = correlated(40)
    values[29:, :10] += 100
    result = Detector().update_many(values)
    assert {STATUSES[status] for status in result.status[:29]} == {"warming"}
    assert result.threshold[29] > 0
    assert 29 <= result.changes[0].seq <= 31


def test_an_alarm_is_a_score_over_the_threshold():
    result = Detector(arl=200).update_many(correlated(5000))
    assert np.flatnonzero(result.score > result.threshold).tolist() == [
        change.seq for change in result.changes
    ]
    assert all(change.score > change.threshold for change in result.changes)
    assert result.changes


def test_a_change_says_what_was_observed_and_expected_in_the_users_units():
    truth = 1e6 + 1e3 * correlated(1100, 40, noise=0.1)
    values = truth.copy()
    values[1000:, 7] -= 4e3
    (change,) = Detector(arl=1e6).update_many(values).changes
    top = change.features[0]
    assert (change.onset_seq, change.kind, top.index) == (1000, "residual", 7)
    assert top.observed == values[change.seq, 7]
    assert top.expected == pytest.approx(truth[change.seq, 7], abs=400)
    shares = [feature.share for feature in change.features]
    assert shares == sorted(shares, reverse=True)
    assert 0.8 < shares[0] <= sum(shares) <= 1 + 1e-9


def test_a_surge_along_the_manifold_is_a_jump():
    rng = np.random.default_rng(0)
    load = 3 * np.sin(np.arange(3000) / 80)
    load[2510:] += 2.5
    values = load[:, None] * rng.uniform(1, 2, 20) + 0.1 * rng.normal(size=(3000, 20))
    change = Detector(arl=1e5).update_many(values).changes[0]
    assert (change.onset_seq, change.kind) == (2510, "jump")


def test_the_residual_vector_locates_a_change():
    values = daily_cycle(600)
    values[-1, [2, 5]] = values[-1, 2] + 50, np.nan
    vector = Detector(residual_vector=True).update_many(values).residual_vector
    assert vector.shape == values.shape
    assert np.isnan(vector[0]).all()
    assert np.isnan(vector[-1, 5])
    assert np.nanargmax(np.abs(vector[-1])) == 2


def test_a_fixed_threshold_replaces_the_calibrated_one():
    result = Detector(threshold=7.5).update_many(correlated(500))
    assert set(result.threshold[29:]) == {7.5}


def test_lists_integers_and_none_are_taken():
    assert Detector().update([1, None, 3]).observed == 2
    assert len(Detector().update_many(np.empty((0, 3))).seq) == 0


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"arl": 0}, "arl must be a finite number above 1"),
        ({"arl": float("nan")}, "arl must be"),
        ({"arl": None}, "arl must be"),
        ({"alpha": 1}, "between 0 and 1"),
        ({"d": 0}, "d must be a whole number"),
        ({"tracker": "petrels_fo"}, "did you mean 'petrels-fo'"),
        ({"epsilon": 0.1}, 'add preset="paper"'),
        ({"views": []}, "views must be one of"),
        ({"warmup": 0}, "warmup under"),
        ({"direction": {0: "sideways"}}, "up, down or both"),
        ({"min_change": {0: -1}}, "0 or more"),
    ],
)
def test_a_bad_setting_is_named(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        Detector(**settings)


def test_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match="use update_many"):
        Detector().update(np.zeros((3, 3)))
    with pytest.raises(ValueError, match="rows, features"):
        Detector().update_many(np.zeros(3))
