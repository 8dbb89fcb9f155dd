import pytest

from mousse_core.evaluate.scoring import LabelledSpan, Score, score_alarms

SHORT, LONG = LabelledSpan(100, 105), LabelledSpan(400, 800)


@pytest.mark.parametrize(
    ("alarm", "caught", "false"),
    [(97, 0, 1), (98, 1, 0), (129, 1, 0), (130, 0, 0), (149, 0, 0), (150, 0, 1),
     (499, 1, 0), (500, 0, 0), (819, 0, 0), (820, 0, 1)],
)  # fmt: skip
def test_the_edges_of_an_incident(alarm, caught, false):
    score = score_alarms([alarm], [SHORT, LONG], 1000)
    assert (score.incidents, score.caught, score.false_alarms) == (2, caught, false)


def test_unscored_and_overlapping_spans_are_not_quiet():
    spans = [LabelledSpan(0, 110, "unscored"), SHORT, LabelledSpan(990, 995)]
    assert score_alarms([5, 103, 104], spans, 1000) == Score(2, 1, 0, 1000 - 150 - 12, (3,))


def test_scores_pool():
    pooled = score_alarms([100, 300], [SHORT], 500) + score_alarms([], [LONG], 900)
    assert pooled.f1 == 2 * 1 / (2 + 1 + 1)
    assert Score().f1 == 0
