import pytest

from benchmarks.accuracy import planted
from benchmarks.paper.protocol import ARLS, GAPS, bump_delay
from benchmarks.paper.published import TREE_DELAYS
from mousse_core import Detector
from mousse_core.simulate.quiet import correlated
from mousse_core.simulate.routers import router
from mousse_core.simulate.video import solar_video


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("jump", TREE_DELAYS)
def test_the_bump_is_found_as_fast_as_published(jump, gaps):
    assert bump_delay(jump, gaps, trials=500)[0] <= TREE_DELAYS[jump][ARLS[0]][GAPS.index(gaps)]


def test_the_tree_beats_one_subspace_on_a_curve():
    tree, single = (bump_delay(0.07, 0, 40, max_leaves=n)[0] for n in (None, 1))
    assert 3 * tree < single


def test_three_shifted_features_of_a_hundred_are_named():
    found, named = planted.three_of_a_hundred(trials=100)
    assert found >= 95
    assert named >= 0.9 * found


def test_a_factor_that_tight_features_share_does_not_hide_their_change():
    streams = [router(600, faults={560: "black hole"}, seed=seed).values for seed in range(40)]
    alarms = [[change.seq for change in Detector().update_many(x).changes] for x in streams]
    assert sum(any(seq >= 560 for seq in seqs) for seqs in alarms) >= 30
    assert sum(seq < 560 for seqs in alarms for seq in seqs) <= 6  # 2.1 were asked for.


@pytest.mark.parametrize("features", [3, 30])
def test_the_onset_of_a_plain_step_is_exact(features):
    onsets = []
    for seed in range(50):
        values = correlated(320, features, seed)
        values[300:, 1] += 10 * values[:, 1].std()
        onsets.append(Detector(arl=1e5).update_many(values).changes[-1].onset_seq)
    assert onsets.count(300) >= 45


def test_a_flare_in_a_video_of_the_papers_size_is_found():
    video = solar_video(232, flare_at=227)
    (change,) = Detector().update_many(video.values).changes
    assert change.seq >= 227
    assert change.features[0].index in video.planted[0].features
