"""State is loaded by name, and no result depends on memory that a row has not written."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_core import Bank, Config, Detector, StateError
from mousse_core.simd import OPTIONAL, SAVED, SCRATCH
from mousse_core.simd.structs import FEATURES
from mousse_core.state import unpack
from mousse_core.state.format_2 import second_layout
from mousse_core.state.layout import CHECKS, Layout
from tests.core.test_calendar_oracle import CASES, weeks
from tests.core.test_saved_detectors import FOLDER

COLUMNS = [
    ("count", "<i8"),
    ("by_feature", "<f4", FEATURES),
    ("stack", "<f4", 3, FEATURES),
    ("small", "|i1", FEATURES),
    ("by_check", "<f4", 2, CHECKS),
    ("nodes", [("role", "u1"), ("noise", "<f4")], 5),
]
columns = st.lists(st.sampled_from(COLUMNS), unique_by=str, min_size=1)
checks = st.lists(st.sampled_from("abcdefghijk"), unique=True)


@given(columns, checks, columns, checks, st.sampled_from([8, 24]))
def test_what_two_layouts_share_is_copied_and_the_rest_is_zero(had, old_checks, has, now, room):
    before, after = Layout({SAVED: had}, old_checks), Layout({SAVED: has}, now)
    before = Layout.from_description(before.description)
    dtype = before.dtype(SAVED, 8)
    old = np.random.default_rng(0).integers(1, 64, dtype.itemsize, np.uint8).view(dtype)[0]
    new = np.zeros(1, after.dtype(SAVED, room))[0]
    after.copy(SAVED, old, before, new)

    for name, _, *shape in has:
        expected = np.zeros_like(new[name])
        if name in dtype.names and CHECKS in shape:
            for check in set(now) & set(old_checks):
                expected[:, now.index(check)] = old[name][:, old_checks.index(check)]
        elif name in dtype.names:
            expected[(..., slice(8)) if FEATURES in shape else ...] = old[name]
        assert new[name].tobytes() == expected.tobytes(), name


def released_layouts():
    yield second_layout(False, nodes=23, rank=2, tree_vectors=69, window=40)
    for path in sorted(FOLDER.glob("*.grown")):
        bank = unpack("detector", 99, path.read_bytes()).arrays["bank"]
        for name, array in unpack("bank", 99, bank).arrays.items():
            if name.startswith("layout"):
                yield Layout.from_description(array.tobytes())


# Nothing reads these, or the next row or slot makes them again.
DROPPED = {"unused", "spare", "seasonal.origin32"}
DROPPED |= {f"calendar.{name}" for name in ("last", "before_last", "furthest", "highest")}


def test_no_saved_array_has_lost_its_name_or_its_shape():
    """A field that is renamed would start as zeros, in silence. That takes a migration."""
    today, layouts = Bank()._layout, list(released_layouts())
    assert len(layouts) > 1
    for layout in layouts:
        assert set(layout.checks) <= set(today.checks)
        for region in (SAVED, OPTIONAL):
            shapes = {name: shape for name, _, *shape in today.columns[region]}
            for name, _, *shape in layout.columns[region]:
                assert name in DROPPED or shapes.get(name) == shape, name


def test_a_spilled_entity_of_an_unknown_layout_is_refused():
    rows, other = np.random.default_rng(0).normal(size=(40, 4)), Bank(Config(window=8))
    other.update([0] * 40, rows)
    bank = Bank()
    bank.update([0] * 40, rows)
    bank.spill()
    bank.use_spill_reader(lambda slots: map(other.spill().record, slots))
    with pytest.raises(StateError, match="by another bank"):
        bank.update([0], rows[:1])


@pytest.mark.parametrize("settings", [CASES["suppressed"][3], {"preset": "paper"}])
def test_what_another_entity_left_in_scratch_memory_changes_nothing(settings):
    (values, times), clean, dirty = weeks("suppressed"), Detector(**settings), Detector(**settings)
    for seq, (row, time) in enumerate(zip(values, times, strict=True)):
        assert repr(clean.update(row, time)) == repr(dirty.update(row, time)), seq
        bank = dirty._bank
        record = bank._scratch.view(bank._layout.dtype(SCRATCH, bank._scratch_room))[0]
        for name, _, *shape in bank._layout.columns[SCRATCH]:
            if FEATURES in shape:
                record[name] = np.nan if seq % 2 else 1
    assert clean.to_bytes() == dirty.to_bytes()
