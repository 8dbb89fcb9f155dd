import pytest

from benchmarks.accuracy import planted


@pytest.mark.parametrize(("gaps", "published"), [(0, 3.69), (0.2, 4.02), (0.4, 5.38)])
def test_the_bump_is_found_as_fast_as_published(gaps, published):
    assert planted.bump_delay(0.07, gaps, trials=100)[0] <= published


def test_the_tree_beats_one_subspace_on_a_curve():
    tree, single = (planted.bump_delay(0.07, 0, 40, max_leaves=n)[0] for n in (None, 1))
    assert 3 * tree < single


def test_three_shifted_features_of_a_hundred_are_named():
    found, named = planted.three_of_a_hundred(trials=100)
    assert found >= 95
    assert named >= 0.9 * found
