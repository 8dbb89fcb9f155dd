import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset, Fingerprint
from mousse_connectors.kafka.resume import ResumePolicy, SavedPosition

counts = st.integers(0, 2**62)
fingerprints = st.none() | st.builds(Fingerprint, counts, counts)


@given(
    st.builds(
        CommittedOffset,
        counts,
        counts,
        counts,
        st.just("a+/="),
        counts,
        fingerprints,
        st.sampled_from(["", "a.b:0+0badcafe"]),
        counts,
        counts,
        st.just(False),
    )
)
def test_a_committed_offset_reads_back_and_shows_an_edit(committed_offset):
    text = committed_offset.to_text()
    assert (
        CommittedOffset.from_text(text)
        == CommittedOffset.from_text(text, committed_offset.next_offset)
        == committed_offset
    )
    assert CommittedOffset.from_text(text, committed_offset.next_offset + 1).edited


@given(st.text())
def test_other_metadata_marks_an_edited_offset(text):
    assert CommittedOffset.from_text(text, 7) == CommittedOffset(7, edited=True)


def test_the_first_releases_metadata_is_ours():
    assert CommittedOffset.from_text("origin=3 siblings=2", 7) == CommittedOffset(7, 3, 2)


def edited(offset):
    return CommittedOffset(offset, edited=True)


CRASHED, STOPPED, OF_OLD_TOPIC = (
    SavedPosition(50, False),
    SavedPosition(50, True),
    CommittedOffset(80, topic_id="old"),
)
FIRST_RUN, BEGINNING = 999, 0


@pytest.mark.parametrize(
    ("found", "recorded", "saved", "skip", "expected"),
    [
        (CommittedOffset(80), CommittedOffset(70), CRASHED, False, 80),
        (None, CommittedOffset(80), CRASHED, False, 80),
        (None, CommittedOffset(80), None, False, 80),
        (CommittedOffset(20), CommittedOffset(80), CRASHED, False, 80),
        (edited(60), CommittedOffset(80), CRASHED, True, 80),
        (edited(90), CommittedOffset(80), CRASHED, False, 80),
        (edited(90), CommittedOffset(80), CRASHED, True, 90),
        (edited(60), None, CRASHED, False, "on_lost_offsets"),
        (edited(60), None, CRASHED, True, 60),
        (edited(60), None, STOPPED, False, "on_lost_offsets"),
        (edited(60), None, None, False, 60),
        (edited(20), None, STOPPED, False, 50),
        (None, None, CRASHED, True, 50),
        (None, None, None, False, FIRST_RUN),
        (OF_OLD_TOPIC, None, None, False, BEGINNING),
        (None, OF_OLD_TOPIC, None, False, BEGINNING),
        (None, None, CRASHED, False, "on_lost_offsets"),
        (None, CommittedOffset(20), CRASHED, False, "on_lost_offsets"),
        (edited(20), None, CRASHED, False, "on_lost_offsets"),
        (CommittedOffset(20), CommittedOffset(20), STOPPED, True, "mousse state reset"),
    ],
)
def test_where_it_goes_on(found, recorded, saved, skip, expected):
    resumption = ResumePolicy(
        partition=Partition("in", 0),
        group="name",
        topic_id="new",
        saved=saved,
        recorded=lambda: recorded,
        begin=lambda is_news: CommittedOffset(BEGINNING if is_news else FIRST_RUN),
        skip=skip,
    )
    if isinstance(expected, str):
        with pytest.raises(DeniedError, match=expected):
            resumption.settle(found)
    else:
        assert resumption.settle(found) == CommittedOffset(expected, topic_id="new")
