import doctest

import numpy as np
import pytest

from mousse_core.simulate import cards, routers
from mousse_core.simulate.cards import card_account
from mousse_core.simulate.routers import FAULTS, router, router_fleet


def differing(changed, healthy):
    """The rows and the features in which two streams differ."""
    differs = ~np.isclose(changed.values, healthy.values, rtol=0, atol=0, equal_nan=True)
    return np.flatnonzero(differs.any(axis=1)), set(np.flatnonzero(differs.any(axis=0)))


@pytest.mark.parametrize("simulate", [router, card_account])
class TestEverySimulator:
    def test_the_seed_decides_the_stream(self, simulate):
        np.testing.assert_array_equal(simulate(50, seed=1).values, simulate(50, seed=1).values)
        assert len(differing(simulate(50, seed=1), simulate(50, seed=2))[0]) == 50

    def test_gaps_come_at_the_rate_asked(self, simulate):
        assert np.isfinite(simulate(1000, gaps=0).values).all()
        assert np.isnan(simulate(1000, gaps=0.3).values).mean() == pytest.approx(0.3, abs=0.01)

    def test_each_feature_has_its_own_name(self, simulate):
        stream = simulate(10)
        assert stream.values.shape == (10, len(set(stream.names)))

    def test_a_few_directions_hold_most_of_the_variance(self, simulate):
        variances = np.linalg.eigvalsh(np.corrcoef(simulate(2000, gaps=0).values.T))
        assert variances[-4:].sum() > 0.6 * variances.sum()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_moves_the_features_it_names_from_its_row_on(fault):
    stream = router(200, faults={120: fault}, gaps=0, seed=3)
    rows, features = differing(stream, router(200, gaps=0, seed=3))
    (planted,) = stream.planted
    assert (planted.row, planted.what) == (120, fault)
    assert rows.tolist() == list(range(120, 200))
    assert features == set(planted.features)


def test_a_fleet_spreads_its_faults_over_routers_kinds_and_time():
    fleet = router_fleet(10, 400, faults=6, seed=1)
    planted = sorted((p.row, p.what, name) for name, one in fleet.items() for p in one.planted)
    rows, kinds, names = zip(*planted, strict=True)
    assert len(fleet) == 10
    assert rows == (100, 150, 200, 250, 300, 350)
    assert kinds == FAULTS
    assert len(set(names)) == 6


def test_an_account_has_one_odd_purchase_and_then_a_lasting_takeover():
    account = card_account(200, outlier_at=80, takeover_at=150, gaps=0)
    rows, features = differing(account, card_account(200, gaps=0))
    outlier, takeover = account.planted
    assert len(account.names) == 31
    assert rows.tolist() == [80, *range(150, 200)]
    assert features == {*outlier.features, *takeover.features}


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda: router(10, faults={5: "gremlins"}), "no fault 'gremlins'"),
        (lambda: router(10, faults={10: "link down"}), "outside the 10 rows"),
        (lambda: router_fleet(2, 10, faults=3), "at least as many routers"),
        (lambda: card_account(10, takeover_at=-1), "outside the 10 rows"),
    ],
)
def test_a_change_that_cannot_be_planted_is_refused(simulate, message):
    with pytest.raises(ValueError, match=message):
        simulate()


@pytest.mark.parametrize("module", [cards, routers])
def test_the_docstring_example_runs(module):
    assert doctest.testmod(module) == (0, 2)
