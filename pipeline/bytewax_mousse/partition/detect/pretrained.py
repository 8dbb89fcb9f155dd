"""Models that were learnt from a file, for entities to start from.

They go by name, so it does not matter how a producer deals entities to partitions. The file is
SQLite: `about` has one row of JSON, and `models` has each entity's feature names and saved bank.
"""

import json
import sqlite3
import uuid
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.errors import UsageError
from mousse_core import Config

_VERSION = 1


class PretrainedModel(NamedTuple):
    entity: str
    features: list[str]
    bank: bytes


def write_models(path: Path, config: Config, models: Iterable[PretrainedModel]) -> int:
    """Write the models to a new file. Returns how many there were."""
    rows = ((model.entity, json.dumps(model.features), model.bank) for model in models)
    path.write_bytes(b"")
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("PRAGMA journal_mode = OFF")
        file.execute("CREATE TABLE about (json TEXT)")
        file.execute("CREATE TABLE models (entity TEXT UNIQUE, features TEXT, bank BLOB)")
        count = file.executemany("INSERT INTO models VALUES (?, ?, ?)", rows).rowcount
        about = {"version": _VERSION, "id": uuid.uuid4().hex, "count": count}
        about["config"] = asdict(config.resolved())
        file.execute("INSERT INTO about VALUES (?)", [json.dumps(about)])
    return count


class _ModelFile:
    def __init__(self, name: str, config: Config) -> None:
        self._name, path = name, Path(name).resolve()
        if not path.is_file():
            raise UsageError(f"there is no file {name}, which calendar.models names")
        self._file = sqlite3.connect(
            f"{path.as_uri()}?immutable=1", uri=True, check_same_thread=False
        )
        about = json.loads(self._query("SELECT json FROM about")[0])
        if about["version"] > _VERSION:
            raise UsageError(f"{name} was written by a later release: upgrade bytewax-mousse")
        before = Config(**about["config"])
        for setting in config.model_differences(before):
            raise UsageError(
                f"the models in {name} were learnt with detector.{setting} = "
                f"{getattr(before, setting)!r}: save them again with the settings of this run"
            )
        self.key = f"history_{about['id']}"
        self.taken = np.zeros(about["count"] // 8 + 1, np.uint8)  # A bit for each model.

    def take(self, entity: str, features: set[str]) -> PretrainedModel | None:
        found = self._query("SELECT rowid, features, bank FROM models WHERE entity = ?", entity)
        if not found or self.taken[found[0] // 8] & (bit := 1 << found[0] % 8):
            return None
        model = PretrainedModel(entity, json.loads(found[1]), found[2])
        if features and features.isdisjoint(model.features):
            raise LookupError(
                f"{entity!r:.80} has none of the features that it has in {self._name}, such as "
                f"{''.join(model.features[:1])!r:.80}, so it does not start from that file"
            )
        self.taken[found[0] // 8] |= bit
        return model

    def _query(self, query: str, *values: str) -> Any:
        try:
            return self._file.execute(query, values).fetchone()
        except sqlite3.Error as error:
            raise UsageError(
                f"{self._name} is damaged, or is not from `mousse detect --save-models`: {error}"
            ) from None


class PretrainedModels:
    """The models of some files. Each is given out once, so a forgotten entity stays forgotten."""

    def __init__(self, names: Sequence[str], config: Config) -> None:
        self._files = [_ModelFile(name, config) for name in names]
        self.mismatch: str | None = None
        """The first reason why an entity that a file names got no model."""

    def __bool__(self) -> bool:
        return bool(self._files)

    def take(self, entity: str, features: set[str]) -> PretrainedModel | None:
        """The first model of that name with any of the `features` of its first observation."""
        mismatch = None
        for file in self._files:
            try:
                if model := file.take(entity, features):
                    return model
            except LookupError as error:
                mismatch = str(error)
        self.mismatch = self.mismatch or mismatch
        return None

    def save(self) -> dict[str, NDArray[Any]]:
        return {file.key: file.taken for file in self._files}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        for file in self._files:
            file.taken = arrays.get(file.key, file.taken).copy()
