from collections import deque

from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.dataflow.repartition import PartitionBuffer, RekeyedInput, merge

logs = st.lists(st.lists(st.integers(0, 20), max_size=12), min_size=1, max_size=4)


def merged(stamps, fetch):
    """The merge of the logs, when `fetch()` says which lane gets its next message."""
    unread = [deque(RekeyedInput((t, 0), i + 1, []) for i, t in enumerate(log)) for log in stamps]
    lanes, order = [PartitionBuffer(deque()) for _ in stamps], []
    while waiting := [index for index, lane in enumerate(lanes) if not lane.caught_up]:
        index = fetch(waiting)
        if unread[index]:
            lanes[index].pieces.append(unread[index].popleft())
        lanes[index].caught_up = not unread[index]
        order += merge(lanes)
    return order


@given(logs, st.randoms(use_true_random=False))
def test_a_backlog_merges_the_same_however_it_is_fetched(stamps, chance):
    order = merged(stamps, chance.choice)
    assert order == merged(stamps, min)
    for index, log in enumerate(stamps):
        assert [piece.order[0] for lane, piece in order if lane == index] == log


@given(logs, st.randoms(use_true_random=False))
def test_sorted_logs_come_out_sorted(stamps, chance):
    order = [piece.order[0] for _, piece in merged([*map(sorted, stamps)], chance.choice)]
    assert order == sorted(stamp for log in stamps for stamp in log)
