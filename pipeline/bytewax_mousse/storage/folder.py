"""The state folder: its layout, its lock, and setting it up on first use.

part-0.sqlite3   Bytewax's recovery database. Process 0 keeps it for the whole cluster.
models/          large models, which the database names
lock, lock-N     held by the running service, or by its process N
"""

import fcntl
import os
import shutil
import socket
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bytewax.recovery import RecoveryConfig, init_db_dir

from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage import recovery
from bytewax_mousse.storage.snapshots import ModelFiles, Models
from mousse_connectors.kafka import Partition
from mousse_core.state import StateError

_ROOM_BYTES = 2**20  # SQLite's smallest needs. With less, Bytewax would panic on its first write.


class StateFolder:
    """`shared` says whether every process of the cluster sees this very folder."""

    def __init__(self, settings: Settings, shared: bool = True) -> None:
        if not settings.state_dir:
            raise UsageError("no state folder: give --state-dir DIR, or set MOUSSE_STATE_DIR")
        self.path = Path(settings.state_dir).expanduser()
        self.database = self.path / "part-0.sqlite3"
        self.files = ModelFiles(self.path / "models", shared)

    @contextmanager
    def locked(self, process: int = 0) -> Iterator[None]:
        """Keep others out. The lock ends with the process, however that ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / (f"lock-{process}" if process else "lock")).open("a+b", buffering=0)
        except OSError as error:
            raise UsageError(f"cannot use {self.path} as state folder: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.seek(0)
                holder = lock.read(200).decode(errors="replace")
                raise RunError(
                    f"the state folder {self.path} is locked: another copy of the service is "
                    f"running ({holder}). Stop that one first"
                ) from None
            lock.truncate(0)
            with suppress(OSError):  # A full disk must not stand in the way of a reset.
                lock.write(f"pid {os.getpid()} on {socket.gethostname()}".encode())
            yield

    def recovery_config(self, process: int, partitions: Collection[Partition]) -> RecoveryConfig:
        """Make the folder ready for one run of the dataflow over `partitions`."""
        if process:
            empty = self.path / "no-database"
            empty.mkdir(exist_ok=True)
            return RecoveryConfig(empty)
        self._check_room()
        if not self.database.exists():
            self._create_database()
        with self.explaining_damage():
            recovery.prepare(self.database, self.files, partitions)
        return RecoveryConfig(self.path)

    def saved_models(self) -> list[Models]:
        if not self.database.exists():
            raise UsageError(
                f"there is no saved state in {self.path}. In a cluster, process 0 holds all of it"
            )
        with self.explaining_damage():
            return sorted(recovery.saved_models(self.database), key=lambda saved: saved.partition)

    def reset(self) -> None:
        """Delete what the service wrote, and nothing else."""
        for ending in ("", "-wal", "-shm"):
            Path(f"{self.database}{ending}").unlink(missing_ok=True)
        self.files.delete_all_but(set())

    @property
    def how_to_reset(self) -> str:
        return (
            f"run `mousse state reset --state-dir {self.path}`; the next start then rebuilds the "
            "models from the log, and repeats no output"
        )

    @contextmanager
    def explaining_damage(self, what: object = None) -> Iterator[None]:
        try:
            yield
        except StateError as error:
            raise StateError(
                f"cannot use the saved state of {what or self.path}: {error}. "
                f"Restore a copy, or {self.how_to_reset}"
            ) from None

    def _create_database(self) -> None:
        """Beside its place first, so that a crash leaves no half-made database."""
        self.reset()
        draft = self.path / "new-database"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        init_db_dir(draft, 1)
        (draft / self.database.name).rename(self.database)
        draft.rmdir()

    def _check_room(self) -> None:
        if (free := shutil.disk_usage(self.path).free) < _ROOM_BYTES:
            raise RunError(
                f"the disk of the state folder {self.path} is full ({free:,} bytes free). "
                "Make room and start again; nothing is lost"
            )
