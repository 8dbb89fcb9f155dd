"""The snapshot store and the checkpointer, without Kafka."""

import itertools
import random
import sqlite3
import threading
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from bytewax_mousse.errors import RunError
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.storage.checkpointer import Checkpointer, CheckpointSchedule
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot, SnapshotStore
from mousse_connectors.kafka import Partition
from mousse_core import Config, StateError
from mousse_core.state.spill import Spill
from tests.pipeline.records.logs import START, messages

PARTITION = Partition("in", 0)
SETTINGS = [
    InputSettings(expire_after="200s"),
    InputSettings(bucket="4s", counters=("total",), tags=("port",), silence="40s", max_entities=9),
    InputSettings(bucket="4s", events=True, categories=("port",), expire_after="200s"),
]


def log_of(seed, length=1500):
    """A few busy entities and a long tail, with a step halfway and some tombstones."""
    chance, log = random.Random(seed), []
    for row in range(length):
        level = chance.gauss(50 * (row > length // 2), 1)
        value = {"time": START + row, "a": level, "b": chance.gauss(0, 1), "total": row * 7}
        value["port"] = chance.choice("xyz")
        log.append((f"e{int(chance.expovariate(0.4))}", None if row % 400 == 399 else value))
    return log


class Checkpointed:
    """A processor that is kept in a folder, and resumes from what is there."""

    def __init__(self, path, settings, early_snapshot_bytes=2**30, committed=lambda offset: None):
        self.folder = StateFolder(Settings(state_dir=str(path)))
        self.folder.prepare(None)
        with self.folder.store(PARTITION) as store:
            self.processor = Processor("in", 0, settings, Config())
            if store.snapshot():
                self.processor = Processor.from_bytes(store.head())
        schedule = CheckpointSchedule(3600, early_snapshot_bytes, [PARTITION])
        self.checkpointer = Checkpointer(
            self.folder, PARTITION, self.processor, None, schedule, committed, lambda *_: None
        )

    def snapshot(self):
        return Snapshot(PARTITION, self.processor.next_offset, "", "name")

    def close(self):
        self.checkpointer.save(self.snapshot())
        self.checkpointer.close(final=True)


def records(outputs):
    kinds = ("residuals", "changes", "incidents", "rejects")
    return [repr(getattr(outputs, kind).to_pylist()) for kind in kinds]


@pytest.mark.parametrize("settings", SETTINGS)
@examples(max_examples=3)
@given(seed=st.integers(0, 999))
def test_snapshots_and_restarts_change_no_output(tmp_path_factory, settings, seed):
    path, log, chance = tmp_path_factory.mktemp("state"), log_of(seed), random.Random(seed)
    plain, saving = Processor("in", 0, settings, Config()), Checkpointed(path, settings)
    for first in range(0, len(log), 30):
        batch = messages(log[first : first + 30], first)
        assert records(saving.processor.process(batch)) == records(plain.process(batch))
        if (lot := chance.random()) < 0.5:
            saving.checkpointer.save(saving.snapshot())
            assert not any(part.nbytes for part in saving.processor.spillable_parts().values())
        elif lot < 0.7:
            saving.close()
            saving = Checkpointed(path, settings)
    assert plain.stats().changes
    assert saving.processor.entities() == plain.entities()
    saving.close()


def test_a_folder_is_not_reset_under_any_running_process(tmp_path):
    Checkpointed(tmp_path, InputSettings()).close()
    folder = StateFolder(Settings(state_dir=str(tmp_path)))
    with folder.locked(2), pytest.raises(RunError, match="locked"):
        folder.reset()
    assert folder.holds(PARTITION)
    folder.reset()
    assert not folder.holds(PARTITION)


@pytest.mark.parametrize("now", [0, 20, 59, 1234])
def test_snapshots_are_spread_over_the_interval(now):
    partitions = [Partition("in", number) for number in range(4)]
    schedule = CheckpointSchedule(60, 0, partitions, began=0)
    due_times = [schedule.next_due(partition, now) for partition in partitions]
    assert [due % 60 for due in due_times] == [15, 30, 45, 0]
    assert all(now < due <= now + 60 for due in due_times)


def fleet(entities, rounds, first=0):
    rows = [(f"e{n}", {"a": (n * r) % 7, "b": r % 5}) for r in range(rounds) for n in entities]
    return messages(rows, first)


def test_a_snapshot_writes_what_was_touched_and_deletes_what_is_gone(tmp_path):
    saving = Checkpointed(tmp_path, InputSettings())
    saving.processor.process(fleet(range(100), 20))
    saving.checkpointer.save(saving.snapshot())
    saving.processor.process(fleet([3, 4], 1, 2000))
    saving.processor.process(messages([("e5", None)], 2002))
    saving.close()
    with saving.folder.store(PARTITION) as store:
        written = [record.value is not None for record in store.records_since(1)]
    assert sorted(written) == [False, True, True, True]  # With the head.


edits = st.lists(st.tuples(st.integers(0, 4002), st.binary(max_size=700)), max_size=3)


@examples(max_examples=30)
@given(st.lists(st.none() | edits, max_size=12))
def test_a_record_reads_back_through_any_edits_and_so_does_its_copy(tmp_path_factory, steps):
    folder, value = tmp_path_factory.mktemp("store"), bytearray(random.Random(0).randbytes(4003))
    with SnapshotStore(folder / "own") as store, SnapshotStore(folder / "copy") as copy:
        for number, step in enumerate([[], *steps]):
            for place, data in step or ():
                value[place : place + len(data)] = data
            wanted, snapshot = (
                None if step is None else bytes(value),
                Snapshot(PARTITION, 1, "", ""),
            )
            store.save(snapshot, b"head", {"part": Spill([7], {7: wanted}.get)})
            copy.take(snapshot, store.records_since(number))
            assert store.digest() == copy.digest()
            if wanted:
                assert list(store.fetch("part", [7])) == list(copy.fetch("part", [7])) == [wanted]
            else:
                with pytest.raises(StateError):
                    list(copy.fetch("part", [7]))


def test_a_snapshot_writes_about_what_has_changed(tmp_path):
    chance, written = random.Random(0), []
    value = bytearray(chance.randbytes(100_000))
    with SnapshotStore(tmp_path / "store") as store:
        for number in range(200):  # As in a calendar, the part that changes moves on.
            if number != 1:
                value[400 * number : 400 * number + 400] = chance.randbytes(400)
            spill = Spill([0], {0: bytes(value)}.get)
            store.save(Snapshot(PARTITION, number, "", ""), b"head", {"part": spill})
            written.append(sum(len(each.value or b"") for each in store.records_since(number)))
    assert written[1] == 0
    assert sum(written) < 200 * 100_000 / 8


def test_no_flipped_bit_in_a_snapshots_offset_goes_unnoticed(tmp_path):
    snapshot = Snapshot(PARTITION, 2000, "id", "name")
    with SnapshotStore(tmp_path / "s") as store, closing(sqlite3.connect(store.path)) as database:
        store.save(snapshot, b"head", {})
        ((facts,),) = database.execute("SELECT facts FROM snapshots")
        for place, bit in itertools.product(range(len(facts)), (0, 1, 4)):
            flipped = facts[:place] + chr(ord(facts[place]) ^ 1 << bit) + facts[place + 1 :]
            with database:
                database.execute("UPDATE snapshots SET facts = ?", [flipped])
            with pytest.raises(StateError, match="damaged"):
                store.snapshot()


def test_input_goes_on_while_a_snapshot_is_written_but_not_without_bounds(tmp_path):
    output_committed = threading.Event()
    saving = Checkpointed(tmp_path, InputSettings(), 200_000, lambda _: output_committed.wait())
    saving.processor.process(fleet(range(100), 20))
    saving.checkpointer.checkpoint_if_due(saving.snapshot)
    assert saving.processor.stats().nbytes == 0

    again = saving.processor.process(fleet(range(100), 1, 2000))
    assert again.residuals["seq"].to_pylist() == [20] * 100
    saving.checkpointer.checkpoint_if_due(saving.snapshot)
    # They are active, and another snapshot would gain nothing.
    assert not saving.checkpointer.needs_backpressure
    saving.processor.process(fleet(range(100, 300), 20, 2100))
    saving.checkpointer.checkpoint_if_due(saving.snapshot)
    assert saving.checkpointer.needs_backpressure
    output_committed.set()
    saving.close()
