"""The two kinds of value that the service gives Bytewax to save: a position, and models.

Bytewax copies a value byte by byte and holds several copies, and SQLite takes at most 1 GB. So
large models go into a file of their own, and the value only names the file.
"""

import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from bytewax_mousse.errors import RunError
from mousse_connectors.kafka import Partition
from mousse_core.state import StateError, pack, unpack

_VERSION = 1
_LARGE_BYTES = 2**20
_SQLITE_BYTES = 999_000_000


@dataclass(frozen=True)
class Position:
    """Where the source goes on. `topic_id` tells a topic from a later one of the same name."""

    partition: Partition
    offset: int
    topic_id: str

    def to_bytes(self) -> bytes:
        meta = {"partition": self.partition, "offset": self.offset, "topic_id": self.topic_id}
        return pack("position", _VERSION, meta, {})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta = unpack("position", _VERSION, data).meta
        return cls(Partition(*meta["partition"]), meta["offset"], meta["topic_id"])


@dataclass(frozen=True)
class Models:
    """A partition's processor, after all input below `offset`: in `file`, or else `inline`."""

    partition: Partition
    offset: int
    file: str | None = None
    inline: bytes = b""

    def to_bytes(self) -> bytes:
        if len(self.inline) > _SQLITE_BYTES:
            raise RunError(
                f"the models of {self.partition} take {len(self.inline):,} bytes, too many to "
                "save through process 0. Share one state folder and set cluster.shared_state_dir, "
                "or lower input.max_entities"
            )
        meta = {"partition": self.partition, "offset": self.offset, "file": self.file}
        return pack("models", _VERSION, meta, {"inline": np.frombuffer(self.inline, np.uint8)})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        saved = unpack("models", _VERSION, data)
        meta, inline = saved.meta, saved.arrays["inline"].tobytes()
        return cls(Partition(*meta["partition"]), meta["offset"], meta["file"], inline)


class ModelFiles:
    """The folder of large models. It is `shared` if whoever resumes a partition will see it."""

    def __init__(self, folder: Path, shared: bool) -> None:
        self.folder = folder
        self.shared = shared

    def save(self, partition: Partition, offset: int, processor: bytes) -> Models:
        if not self.shared or len(processor) < _LARGE_BYTES:
            return Models(partition, offset, inline=processor)
        topic, number = partition
        name = f"{topic[:100]}.{zlib.crc32(topic.encode()):08x}.{number}.{offset}.models"
        try:
            self.folder.mkdir(exist_ok=True)
            with (self.folder / name).open("wb") as file:
                file.write(processor)
                file.flush()
                os.fsync(file.fileno())
            _sync_folder(self.folder)
        except OSError as error:
            raise RunError(
                f"cannot save the models of {partition} ({len(processor):,} bytes) in "
                f"{self.folder}: {error.strerror}. Make room and start again; nothing is lost"
            ) from None
        return Models(partition, offset, file=name)

    def load(self, models: Models) -> bytes:
        if models.file is None:
            return models.inline
        try:
            return (self.folder / models.file).read_bytes()
        except FileNotFoundError:
            raise StateError(f"the file {self.folder / models.file} is missing") from None

    def delete(self, name: str | None) -> None:
        if name is not None:
            (self.folder / name).unlink(missing_ok=True)

    def delete_all_but(self, kept: set[str | None]) -> None:
        for path in self.folder.glob("*.models"):
            if path.name not in kept:
                path.unlink()


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
