"""One partition's snapshots: an SQLite database with a row for each entity.

A snapshot is one transaction. It replaces the records of the entities that were touched. It also
replaces the head, which is all of the processor's state but those records. Each record notes the
snapshot that wrote it, so it is easy to find what the changelog lacks. SQLite reuses the space of
what was replaced.

A record that has changed only in part stays as it is, and gets a second record: its `delta`. One
that has not changed is not written.
"""

import sqlite3
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Self

import msgspec
import pyarrow as pa

from bytewax_mousse.storage import delta
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.state_topic import Record
from mousse_core.state import StateError
from mousse_core.state.spill import Spill

_VERSION = 2  # It added deltas, `longest`, and the checksum of a snapshot.
_LONGEST = "longest INTEGER DEFAULT 0"  # The size of the longest earlier value.
_TABLES = f"""
    PRAGMA journal_mode = WAL;
    BEGIN;
    CREATE TABLE snapshots (number INTEGER PRIMARY KEY, id TEXT, facts TEXT, final INTEGER);
    CREATE TABLE records (
        key INTEGER PRIMARY KEY, snapshot INTEGER, checksum INTEGER, value BLOB, {_LONGEST}
    );
    CREATE INDEX by_snapshot ON records (snapshot, checksum);
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""

# The left side of a left join is the outer loop, so the rows come in the order asked for.
_FETCH = """
    SELECT base.checksum, base.value, delta.checksum, delta.value FROM json_each(?1) AS asked
    LEFT JOIN records AS base ON base.key = ?2 + asked.value
    LEFT JOIN records AS delta ON delta.key = ?3 + asked.value
"""

_HEAD = "head"
_HEAD_PIECE_BYTES = 2**22
_REMEMBERED_SNAPSHOTS = 1000  # A changelog that is further behind is written afresh.
_LOCK_SECONDS = 600  # The last connection to close holds a lock while it empties the log.
_READ_AT_ONCE = 64
_SIZE = struct.Struct("<I")
_FAST, _TIGHT = pa.Codec("lz4_raw"), pa.Codec("zstd", 1)  # Models are floats and runs of zeros.

_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR}
_NO_ROOM = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}


_Values = tuple[bytes | None, bytes | None]  # As stored: the base, and the delta.


class Snapshot(msgspec.Struct, frozen=True):
    """The state after all input below `offset`, saved by the service `name` if that is known.

    `commands` are the ids of those that it has obeyed at that very offset.
    """

    partition: Partition
    offset: int
    topic_id: str
    name: str
    id: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex)
    version: int = _VERSION
    commands: tuple[str, ...] = ()


@contextmanager
def explaining_sqlite(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _DAMAGE:
            raise StateError(f"{path} is damaged ({error})") from None
        hint = "; is the disk full? Make room and start again" if code in _NO_ROOM else ""
        raise OSError(f"cannot use {path}: {error}{hint}") from None


def check_version(version: int) -> None:
    if version > _VERSION:
        raise StateError(
            f"the saved snapshot has format version {version}, and this release reads up to "
            f"{_VERSION}: upgrade bytewax-mousse"
        )


class SnapshotStore:
    """One connection, for one thread at a time. Its methods raise `StateError` or `OSError`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with explaining_sqlite(path):
            self._database = sqlite3.connect(
                path, _LOCK_SECONDS, isolation_level=None, check_same_thread=False
            )
            ((version,),) = self._query("PRAGMA user_version")
            check_version(version)
            if not version:
                self._database.executescript(_TABLES)
            self._query(f"PRAGMA journal_size_limit = {2**26}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def upgrade(self) -> None:
        """Call it before writing to the store of an earlier release, which then cannot read it."""
        if self._query("PRAGMA user_version") == [(1,)]:
            with self.transaction():
                self._query(f"ALTER TABLE records ADD COLUMN {_LONGEST}")
                self._query(f"PRAGMA user_version = {_VERSION}")

    def empty_log(self) -> None:
        """Move the write-ahead log into the file, which is then whole by itself."""
        if self._query("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]:
            raise OSError(f"{self.path} is being read by another program; start again after it")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Reads in the block see one snapshot, whatever another process saves meanwhile."""
        with explaining_sqlite(self.path), self._database:
            self._database.execute("BEGIN")
            yield

    @property
    def nbytes(self) -> int:
        ((pages,),), ((size,),) = self._query("PRAGMA page_count"), self._query("PRAGMA page_size")
        return int(pages * size)

    def snapshot(self) -> Snapshot | None:
        for (facts,) in self._query("SELECT facts FROM snapshots ORDER BY number DESC LIMIT 1"):
            with suppress(msgspec.DecodeError, TypeError, AttributeError):
                text, _, checksum = facts.partition("\n")
                snapshot = msgspec.json.decode(text, type=Snapshot)
                if checksum == _checksum(text) or (snapshot.version == 1 and not checksum):
                    return snapshot
            raise StateError(f"{self.path} is damaged: its offset cannot be trusted")
        return None

    @property
    def final(self) -> bool:
        """Whether the service has stopped in good order, with no output beyond the snapshot."""
        return self._query("SELECT final FROM snapshots ORDER BY number DESC LIMIT 1") == [(1,)]

    @final.setter
    def final(self, final: bool) -> None:
        self._query("UPDATE snapshots SET final = ? WHERE number = ?", final, self._last_number())

    def head(self) -> bytes:
        return b"".join(self.fetch(_HEAD, range(self._head_pieces())))

    def fetch(self, part: str, slots: Sequence[int]) -> Iterator[bytes]:
        """The record of each of these slots."""
        for base, difference in self._stored(part, slots):
            if base is None:
                raise self._damaged()
            plain = _decompressed(part, base)
            yield delta.apply(difference, plain) if difference else plain

    def save(self, snapshot: Snapshot, head: bytes, parts: Mapping[str, Spill]) -> None:
        def piece(number: int) -> bytes | None:
            return head[number * _HEAD_PIECE_BYTES : (number + 1) * _HEAD_PIECE_BYTES] or None

        pieces = max(-(-len(head) // _HEAD_PIECE_BYTES), self._head_pieces())
        parts = {**parts, _HEAD: Spill(range(pieces), piece)}
        self.take(snapshot, chain.from_iterable(self._changes(*each) for each in parts.items()))

    def take(self, snapshot: Snapshot, records: Iterable[Record]) -> None:
        """Commit a snapshot that differs from the last one by these records."""
        with self.transaction():
            number, facts = self._last_number() + 1, msgspec.json.encode(snapshot).decode()
            facts += f"\n{_checksum(facts)}"
            self._query("INSERT INTO snapshots VALUES (?, ?, ?, 0)", number, snapshot.id, facts)
            self._query("DELETE FROM snapshots WHERE number <= ?", number - _REMEMBERED_SNAPSHOTS)
            self._database.executemany(
                f"INSERT INTO records VALUES (?1, {number}, ?2, ?3, ?4) ON CONFLICT (key) "
                f"DO UPDATE SET snapshot = {number}, checksum = ?2, value = ?3, "
                "longest = max(longest, coalesce(length(value), 0))",
                records,
            )

    def number_of(self, snapshot_id: str) -> int:
        """The number of that snapshot among those that led to the latest, or 0 if it is not one."""
        found = self._query("SELECT number FROM snapshots WHERE id = ?", snapshot_id)
        return int(found[0][0]) if found else 0

    def records_since(self, number: int) -> Iterator[Record]:
        query = "SELECT key, checksum, value, longest FROM records WHERE snapshot > ?"
        with explaining_sqlite(self.path):
            for record in map(Record._make, self._database.execute(query, (number,))):
                self._check(record.checksum, record.value)
                yield record

    def digest(self) -> int:
        """A checksum that is equal for two stores with the same records."""
        return int(self._query("SELECT coalesce(sum(checksum), 0) FROM records")[0][0])

    def _changes(self, part: str, spill: Spill) -> Iterator[Record]:
        """The records by which the spilled values differ from the stored ones."""
        slots, (base_key, delta_key) = sorted(spill.slots), _first_keys(part)
        for start in range(0, len(slots), _READ_AT_ONCE):
            some = slots[start : start + _READ_AT_ONCE]
            for slot, stored in zip(some, list(self._stored(part, some)), strict=True):
                wanted = _next_values(part, spill.record(slot), *stored)
                for first, old, new in zip((base_key, delta_key), stored, wanted, strict=True):
                    if new != old:
                        yield Record(first + slot, zlib.crc32(new or b""), new)

    def _stored(self, part: str, slots: Sequence[int]) -> Iterator[_Values]:
        asked = msgspec.json.encode(list(map(int, slots))).decode(), *_first_keys(part)
        with explaining_sqlite(self.path):
            for row in self._database.execute(_FETCH, asked):
                self._check(*row[:2])
                self._check(*row[2:])
                yield row[1], row[3]

    def _head_pieces(self) -> int:
        query = "SELECT count(*) FROM records WHERE key >= ?1 AND key < ?1 + ?2 AND value NOT NULL"
        return int(self._query(query, _first_keys(_HEAD)[0], 2**31)[0][0])

    def _last_number(self) -> int:
        return int(self._query("SELECT coalesce(max(number), 0) FROM snapshots")[0][0])

    def _check(self, checksum: int | None, value: object) -> None:
        if not isinstance(value, bytes | None) or zlib.crc32(value or b"") != (checksum or 0):
            raise self._damaged()

    def _damaged(self) -> StateError:
        return StateError(f"{self.path} is damaged: a record is missing or altered")

    def _query(self, query: str, *values: object) -> list[Any]:
        with explaining_sqlite(self.path):
            return self._database.execute(query, values).fetchall()


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _first_keys(part: str) -> tuple[int, int]:
    """Of its bases, and of its deltas."""
    return zlib.crc32(part.encode()) << 31, zlib.crc32(f"{part} delta".encode()) << 31


def _codec(part: str) -> pa.Codec:
    return _TIGHT if part == _HEAD else _FAST


def _decompressed(part: str, value: bytes) -> bytes:
    (size,) = _SIZE.unpack_from(value)
    plain: bytes = _codec(part).decompress(memoryview(value)[_SIZE.size :], size, asbytes=True)
    return plain


def _next_values(part: str, plain: bytes | None, base: bytes | None, last: bytes | None) -> _Values:
    if plain is None:
        return None, None
    if base and _SIZE.unpack_from(base) == (len(plain),):
        if plain == (before := _decompressed(part, base)):
            return base, None
        if difference := delta.encode(plain, before, len(base), last):
            return base, difference
    return _SIZE.pack(len(plain)) + _codec(part).compress(plain, asbytes=True), None
