"""Bytewax's recovery database, read and put in order while no dataflow has it open.

This is the one module that knows the tables of Bytewax 0.21.1. A row of `snaps` holds the pickle
of a step's value for a key at the end of an epoch.
"""

import io
import pickle
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NoReturn

from bytewax_mousse.dataflow.flow import DETECT, FLOW, READ
from bytewax_mousse.dataflow.placement import state_key
from bytewax_mousse.storage.snapshots import ModelFiles, Models, Position
from mousse_connectors.kafka import Partition
from mousse_core.state import StateError

_POSITIONS, _MODELS = f"{FLOW}.{READ}", f"{FLOW}.{DETECT}"

# Bytewax refuses a saved partition that the source no longer lists. Under a step id with this
# ending it overlooks the row, which is thus kept for the day the topic comes back.
_ASIDE = " (set aside)"

# The first epoch that some worker of the last execution had not finished.
_RESUME_EPOCH = """
    SELECT CASE WHEN COUNT(worker_frontier) < worker_count THEN resume_epoch
                ELSE MIN(worker_frontier) END
    FROM exs LEFT JOIN fronts USING (ex_num)
    WHERE ex_num = (SELECT MAX(ex_num) FROM exs)
"""

_LATEST = f"""
    SELECT rowid, MAX(snap_epoch) FROM snaps
    WHERE step_id IN (?1, ?1 || '{_ASIDE}') AND snap_epoch < ({_RESUME_EPOCH})
    GROUP BY state_key
"""

_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR}
_NO_ROOM = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}


def saved_models(path: Path) -> list[Models]:
    """The models of the last complete snapshot. Another process may be writing meanwhile."""
    with _opened(path) as database:
        return [Models.from_bytes(value) for _, value in _latest(database, _MODELS)]


def prepare(path: Path, files: ModelFiles, partitions: Collection[Partition]) -> None:
    """Check the last complete snapshot, and leave only that for Bytewax to resume from.

    Bytewax keeps the rows of an epoch that a crash cut short. Once a later run had passed that
    epoch they would count as valid, and pair models with a position that is not theirs.
    """
    with _opened(path) as database:
        (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok" or not database.execute("SELECT * FROM parts").fetchone():
            raise StateError(f"{path} is damaged")
        kept: dict[int, tuple[str, Partition]] = {}
        offsets = {}
        for row, value in _latest(database, _POSITIONS):
            if value:  # The partition that carries a process's stop message saves nothing.
                position = Position.from_bytes(value)
                offsets[position.partition] = position.offset
                kept[row] = _POSITIONS, position.partition
        in_use = set()
        for row, value in _latest(database, _MODELS):
            models = Models.from_bytes(value)
            if offsets.get(models.partition) != models.offset:
                raise StateError(f"the models of {models.partition} do not fit its saved offset")
            kept[row] = _MODELS, models.partition
            if models.file and not files.shared:
                models = Models(models.partition, models.offset, inline=files.load(models))
                inlined = pickle.dumps(models.to_bytes())
                database.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (inlined, row))
            in_use.add(models.file)
        _keep_only(database, kept, partitions)
    files.delete_all_but(in_use)


def _keep_only(
    database: sqlite3.Connection,
    kept: dict[int, tuple[str, Partition]],
    partitions: Collection[Partition],
) -> None:
    rows = database.execute("SELECT rowid FROM snaps").fetchall()
    database.executemany("DELETE FROM snaps WHERE rowid = ?", [r for r in rows if r[0] not in kept])
    for row, (step, partition) in kept.items():
        key = str(partition) if step == _POSITIONS else state_key(*partition)
        database.execute(
            "UPDATE snaps SET step_id = ?1, state_key = ?2"
            " WHERE rowid = ?3 AND (step_id, state_key) != (?1, ?2)",
            (step if partition in partitions else step + _ASIDE, key, row),
        )


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    """One transaction."""
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database, database:
            database.execute("BEGIN")
            yield database
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _DAMAGE:
            raise StateError(f"{path} is damaged ({error})") from None
        hint = "; is the disk full?" if code in _NO_ROOM else ""
        raise OSError(f"cannot use {path}: {error}{hint}") from None


def _latest(database: sqlite3.Connection, step: str) -> Iterator[tuple[int, bytes]]:
    for row, _ in database.execute(_LATEST, (step,)).fetchall():
        query = "SELECT ser_change FROM snaps WHERE rowid = ?"
        (pickled,) = database.execute(query, (row,)).fetchone()
        try:
            value = _BytesOnly(io.BytesIO(pickled)).load()
        except Exception:  # Damaged pickles fail in many ways.
            value = None
        if not isinstance(value, bytes):
            raise StateError("a saved value is damaged")
        yield row, value


class _BytesOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError("saved values are plain bytes")
