"""The state folder: its layout, its locks, and making it ready for a run.

partitions/      a store for each partition that this folder's processes hold, or once held
lock, lock-N     held by the running service, or by its process N
reset            tells the next start to discard the snapshots in the state topic too
"""

import fcntl
import logging
import os
import shutil
import socket
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage import legacy
from bytewax_mousse.storage.store import SnapshotStore
from mousse_connectors.kafka import Partition
from mousse_core.state import StateError

log = logging.getLogger(__name__)

_ROOM_BYTES = 2**20  # SQLite's smallest needs.


class StateFolder:
    """The folder of saved state. Several processes may share one, or each may have its own."""

    def __init__(self, settings: Settings) -> None:
        if not settings.state_dir:
            raise UsageError("no state folder: give --state-dir DIR, or set MOUSSE_STATE_DIR")
        self.path = Path(settings.state_dir).expanduser()
        self._stores = self.path / "partitions"
        self._reset_mark = self.path / "reset"

    @contextmanager
    def locked(self, process: int = 0) -> Iterator[None]:
        """Keep others out. The lock ends with the process, however that ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = self._lock_of(process).open("a+b", buffering=0)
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

    def is_used_by(self, process: int) -> bool:
        """Whether that process of the running cluster has this very folder."""
        with suppress(FileNotFoundError), self._lock_of(process).open("rb") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def prepare(self, discard_copies: Callable[[], None] | None) -> None:
        """Finish a reset, and migrate an older folder. No process may have a store open yet."""
        self._check_room()
        self._stores.mkdir(exist_ok=True)
        with (self.path / "lock-preparing").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            for draft in self._stores.glob("*.draft*"):
                draft.unlink()
            if discard_copies and self._reset_mark.exists():
                discard_copies()
                self._reset_mark.unlink()
            with self.explaining_damage():
                self._migrate()

    def path_of(self, partition: Partition) -> Path:
        """The file of a partition's store.

        The checksum keeps apart topics whose names differ only in case, or after 100 characters.
        """
        topic, number = partition
        return self._stores / f"{topic[:100]}.{zlib.crc32(topic.encode()):08x}.{number}.sqlite3"

    def holds(self, partition: Partition) -> bool:
        return self.path_of(partition).exists()

    def store(self, partition: Partition) -> SnapshotStore:
        """Open a partition's store. An empty one is made if there is none."""
        return SnapshotStore(self.path_of(partition))

    def store_paths(self) -> list[Path]:
        return list(self._stores.glob("*.sqlite3"))

    def draft_of(self, partition: Partition, source: object) -> Path:
        """Where to put a store together, so that a crash leaves none half made."""
        return self.path_of(partition).with_suffix(f".{source}.draft")

    def adopt(self, partition: Partition, draft: Path) -> None:
        """Make the closed `draft` the partition's store, unless the present one is as recent."""
        with SnapshotStore(draft) as new, self.store(partition) as old:
            offered, own = new.snapshot(), old.snapshot()
            old.empty_log()  # Or it would be taken for the new file's.
        if offered is None or (own and own.offset >= offered.offset):
            draft.unlink()
            return
        _sync(draft)
        draft.replace(self.path_of(partition))
        _sync(self._stores)

    def delete(self, partition: Partition) -> None:
        self.path_of(partition).unlink()

    def reset(self) -> None:
        """Delete what the service wrote, and nothing else. Hold the lock of process 0."""
        for lock in self.path.glob("lock-[0-9]*"):
            with self.locked(int(lock.name.removeprefix("lock-"))):
                pass  # It raises if that process is running.
        legacy.delete(self.path)
        for pattern in ("*.sqlite3*", "*.draft*"):
            for path in sorted(self._stores.glob(pattern)):
                path.unlink()
        self._reset_mark.touch()

    @property
    def how_to_reset(self) -> str:
        return (
            f"run `mousse state reset --state-dir {self.path}`; the next start then rebuilds the "
            "models from the log, and repeats no output"
        )

    @contextmanager
    def explaining_damage(self, partition: Partition | None = None) -> Iterator[None]:
        try:
            yield
        except StateError as error:
            remedy = "Restore a copy"
            if partition:
                remedy = f"Delete {self.path_of(partition)}* to have it from the state topic"
            raise StateError(
                f"cannot use the saved state of {partition or self.path}: {error}. "
                f"{remedy}, or {self.how_to_reset}"
            ) from None

    def _lock_of(self, process: int) -> Path:
        return self.path / (f"lock-{process}" if process else "lock")

    def _migrate(self) -> None:
        """Convert the state of release 0.1.0.

        The old database is deleted only once every partition has a store, so a crash loses nothing.
        """
        for snapshot, processor in legacy.snapshots(self.path):
            draft = self.draft_of(snapshot.partition, "old")
            with SnapshotStore(draft) as store:
                store.save(snapshot, processor, {})
            self.adopt(snapshot.partition, draft)
            log.info("%s: migrated the state of release 0.1.0", snapshot.partition)
        legacy.delete(self.path)

    def _check_room(self) -> None:
        if (free := shutil.disk_usage(self.path).free) < _ROOM_BYTES:
            raise RunError(
                f"the disk of the state folder {self.path} is full ({free:,} bytes free). "
                "Make room and start again; nothing is lost"
            )


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
