import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.bookmark import Bookmark, Witness
from mousse_connectors.kafka.resume import Resumption, Saved

counts = st.integers(0, 2**62)
witnesses = st.none() | st.builds(Witness, counts, counts)


@given(
    st.builds(Bookmark, counts, counts, counts, st.just("a+/="), counts, witnesses, st.just(False))
)
def test_a_bookmark_reads_back_and_shows_an_edit(bookmark):
    text = bookmark.to_text()
    assert Bookmark.from_text(text) == Bookmark.from_text(text, bookmark.next_offset) == bookmark
    assert Bookmark.from_text(text, bookmark.next_offset + 1).edited


@given(st.text())
def test_other_metadata_marks_an_edited_offset(text):
    assert Bookmark.from_text(text, 7) == Bookmark(7, edited=True)


def test_the_first_releases_metadata_is_ours():
    assert Bookmark.from_text("origin=3 siblings=2", 7) == Bookmark(7, 3, 2)


def edited(offset):
    return Bookmark(offset, edited=True)


CRASHED, STOPPED, OF_OLD_TOPIC = Saved(50, False), Saved(50, True), Bookmark(80, topic_id="old")
FIRST_RUN, BEGINNING = 999, 0


@pytest.mark.parametrize(
    ("found", "recorded", "saved", "skip", "expected"),
    [
        (Bookmark(80), Bookmark(70), CRASHED, False, 80),
        (None, Bookmark(80), CRASHED, False, 80),
        (None, Bookmark(80), None, False, 80),
        (Bookmark(20), Bookmark(80), CRASHED, False, 80),
        (edited(60), Bookmark(80), CRASHED, True, 80),
        (edited(90), Bookmark(80), CRASHED, False, 80),
        (edited(90), Bookmark(80), CRASHED, True, 90),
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
        (None, Bookmark(20), CRASHED, False, "on_lost_offsets"),
        (edited(20), None, CRASHED, False, "on_lost_offsets"),
        (Bookmark(20), Bookmark(20), STOPPED, True, "mousse state reset"),
    ],
)
def test_where_it_goes_on(found, recorded, saved, skip, expected):
    resumption = Resumption(
        partition=Partition("in", 0),
        group="name",
        topic_id="new",
        saved=saved,
        recorded=lambda: recorded,
        begin=lambda is_news: Bookmark(BEGINNING if is_news else FIRST_RUN),
        skip=skip,
    )
    if isinstance(expected, str):
        with pytest.raises(DeniedError, match=expected):
            resumption.settle(found)
    else:
        assert resumption.settle(found) == Bookmark(expected, topic_id="new")
