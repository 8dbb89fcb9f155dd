"""The state folder of release 0.1.0, which is read but never written.

It was Bytewax's recovery database, kept by process 0 for the whole cluster. This is the one module
that knows the tables of Bytewax 0.21.1: a row of `snaps` holds the pickle of a step's value for a
key at the end of an epoch. Large models lay in files of their own, which the value named.
"""

import io
import pickle
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from bytewax_mousse.storage.store import Snapshot, explaining_sqlite
from mousse_connectors.kafka import Partition
from mousse_core.state import Saved, StateError, unpack

_DATABASE, _MODEL_FILES = "part-0.sqlite3", "models"

# The first epoch that some worker of the last execution had not finished. Later rows do not count.
_RESUME_EPOCH = """
    SELECT CASE WHEN COUNT(worker_frontier) < worker_count THEN resume_epoch
                ELSE MIN(worker_frontier) END
    FROM exs LEFT JOIN fronts USING (ex_num)
    WHERE ex_num = (SELECT MAX(ex_num) FROM exs)
"""

# The rows of a topic that was no longer read had another step id.
_LATEST = f"""
    SELECT rowid, MAX(snap_epoch) FROM snaps
    WHERE step_id IN (?1, ?1 || ' (set aside)') AND snap_epoch < ({_RESUME_EPOCH})
    GROUP BY state_key
"""


def snapshots(folder: Path) -> Iterator[tuple[Snapshot, bytes]]:
    """Each partition's last complete snapshot, with its whole processor."""
    path = folder / _DATABASE
    if not path.exists():
        return
    with explaining_sqlite(path), closing(sqlite3.connect(path)) as database:
        database.execute("BEGIN")
        if database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise StateError(f"{path} is damaged")
        positions = {
            Partition(*each.meta["partition"]): each.meta
            for each in _latest(database, "mousse.read", "position")
        }
        for models in _latest(database, "mousse.detect", "models"):
            partition, offset = Partition(*models.meta["partition"]), models.meta["offset"]
            if positions.get(partition, {}).get("offset") != offset:
                raise StateError(f"the models of {partition} do not fit its saved offset")
            processor = models.arrays["inline"].tobytes()
            if name := models.meta["file"]:
                if not (file := folder / _MODEL_FILES / name).exists():
                    raise StateError(f"the file {file} is missing")
                processor = file.read_bytes()
            unpack("partition", 1, processor)  # Damage must show while the original is still there.
            yield Snapshot(partition, offset, positions[partition]["topic_id"], name=""), processor


def delete(folder: Path) -> None:
    """Delete the old state. The database goes first, since the rest means nothing without it."""
    for ending in ("", "-wal", "-shm"):
        (folder / f"{_DATABASE}{ending}").unlink(missing_ok=True)
    for path in (folder / _MODEL_FILES).glob("*.models"):
        path.unlink()
    for name in ("no-database", "new-database"):
        shutil.rmtree(folder / name, ignore_errors=True)


def _latest(database: sqlite3.Connection, step: str, kind: str) -> Iterator[Saved]:
    for row, _ in database.execute(_LATEST, (step,)).fetchall():
        query = "SELECT ser_change FROM snaps WHERE rowid = ?"
        (pickled,) = database.execute(query, (row,)).fetchone()
        try:
            value = _BytesOnly(io.BytesIO(pickled)).load()
        except Exception:  # Damaged pickles fail in many ways.
            value = None
        if not isinstance(value, bytes):
            raise StateError("a saved value is damaged")
        if value:  # The source partition that carried requests to stop saved nothing.
            yield unpack(kind, 1, value)


class _BytesOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError("saved values are plain bytes")
