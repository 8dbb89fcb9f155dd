import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_core import Bank, Detector, StateError
from mousse_core.simulate.quiet import correlated
from mousse_core.state import pack, unpack


@pytest.fixture(scope="module")
def saved():
    detector = Detector()
    detector.update_many(correlated(100, 4))
    return detector.to_bytes()


@pytest.mark.parametrize("cut", [0, 7, 16, 25, 300, 805])
def test_a_restored_detector_carries_on_identically(cut):
    values = correlated(1000)
    values[800:, :2] += 20
    detector = Detector(arl=500, direction={5: "up"}, min_change={np.int64(6): 1.0})
    detector.update_many(values[:cut])
    restored = Detector.from_bytes(detector.to_bytes())
    ours, theirs = detector.update_many(values[cut:]), restored.update_many(values[cut:])
    np.testing.assert_array_equal(ours.score, theirs.score)
    assert ours.changes == theirs.changes
    assert detector.to_bytes() == restored.to_bytes()


@given(data=st.data())
def test_any_flipped_bit_or_truncation_is_noticed(saved, data):
    place = data.draw(st.integers(0, len(saved) - 1))
    flipped = bytearray(saved)
    flipped[place] ^= 1 << data.draw(st.integers(0, 7))
    for damaged in (bytes(flipped), saved[:place]):
        with pytest.raises(StateError, match=r"damaged|lacks the MOUSSE header"):
            Detector.from_bytes(damaged)


def test_newer_state_asks_for_an_upgrade():
    with pytest.raises(StateError, match=r"version 99.*upgrade"):
        Detector.from_bytes(pack("detector", 99, {}, {}))


def test_another_kind_of_state_is_named(saved):
    with pytest.raises(StateError, match="this is detector state"):
        Bank.from_bytes(saved)


def test_arrays_of_any_shape_survive():
    arrays = {
        "empty": np.zeros((0, 3)),
        "strided": np.arange(12, dtype="<i2").reshape(3, 4).T,
        "records": np.ones(2, [("a", "<f4"), ("b", "u1")]),
    }
    pieces = [np.arange(3, dtype=np.uint8), np.arange(2, dtype=np.uint8)]
    opened = unpack("test", 2, pack("test", 1, {"é": [1]}, {**arrays, "pieces": pieces}))
    assert (opened.version, opened.meta) == (1, {"é": [1]})
    assert opened.arrays.pop("pieces").tolist() == [0, 1, 2, 0, 1]
    np.testing.assert_equal(opened.arrays, arrays)
