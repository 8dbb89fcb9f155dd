"""Models that were learnt from a file, for entities to start from.

They go by name, so it does not matter how a producer deals entities to partitions. The file is
SQLite: `about` has one row of JSON, and `models` has each entity's feature names and saved bank.
`counts` has its tests of counts, if any. The files of release 0.3.0 lack that table.
"""

import json
import sqlite3
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import asdict
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.detect.maintenance import matches
from bytewax_mousse.settings.calendar import CalendarSettings
from mousse_core import Bank, Config

_VERSION = 1


class PretrainedModel(NamedTuple):
    entity: str
    features: list[str]
    bank: bytes
    counts: bytes = b""
    is_copy: bool = False  # Of a template.


def write_models(path: Path, config: Config, models: Iterable[PretrainedModel]) -> int:
    """Write the models to a new file. Returns how many there were."""
    count = 0
    path.write_bytes(b"")
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("PRAGMA journal_mode = OFF")
        file.execute("CREATE TABLE about (json TEXT)")
        file.execute("CREATE TABLE models (entity TEXT UNIQUE, features TEXT, bank BLOB)")
        file.execute("CREATE TABLE counts (entity TEXT UNIQUE, block BLOB)")
        for model in models:
            row, count = (model.entity, json.dumps(model.features), model.bank), count + 1
            file.execute("INSERT INTO models VALUES (?, ?, ?)", row)
            if model.counts:
                file.execute("INSERT INTO counts VALUES (?, ?)", (model.entity, model.counts))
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
        self._has_counts = self._query("SELECT 1 FROM sqlite_master WHERE name = 'counts'")
        self.key = f"history_{about['id']}"
        self.taken = np.zeros(about["count"] // 8 + 1, np.uint8)  # A bit for each model.

    def find(self, name: str) -> tuple[int, PretrainedModel] | None:
        """The model of that name, and its number in the file."""
        found = self._query("SELECT rowid, features, bank FROM models WHERE entity = ?", name)
        if not found:
            return None
        counts = self._has_counts and self._query("SELECT block FROM counts WHERE entity = ?", name)
        return found[0], PretrainedModel(name, json.loads(found[1]), found[2], *counts or ())

    def names(self) -> list[str]:
        return list(json.loads(self._query("SELECT json_group_array(entity) FROM models")[0]))

    def take(self, entity: str, features: set[str]) -> PretrainedModel | None:
        if not (found := self.find(entity)):
            return None
        number, model = found
        if self.taken[number // 8] & (bit := 1 << number % 8):
            return None
        self._check(entity, features, model)
        self.taken[number // 8] |= bit
        return model

    def share(self, entity: str, features: set[str], name: str) -> PretrainedModel | None:
        """The model called `name`, for any number of entities."""
        if not (found := self.find(name)):
            return None
        self._check(entity, features, found[1])
        return found[1]

    def _check(self, entity: str, features: set[str], model: PretrainedModel) -> None:
        if features and features.isdisjoint(model.features):
            owner = "it" if entity == model.entity else f"{model.entity!r:.80}"
            raise LookupError(
                f"{entity!r:.80} has none of the features that {owner} has in {self._name}, such "
                f"as {''.join(model.features[:1])!r:.80}, so it does not start from that file"
            )

    def _query(self, query: str, *values: str) -> Any:
        try:
            return self._file.execute(query, values).fetchone()
        except sqlite3.Error as error:
            raise UsageError(
                f"{self._name} is damaged, or is not from `mousse detect --save-models`: {error}"
            ) from None


class PretrainedModels:
    """The models of some files.

    An entity is given its own model once, so what it has forgotten stays forgotten. A *template*
    is a model that `calendar.start_from` names. Copies of it are given out without any record.
    """

    def __init__(self, settings: CalendarSettings, config: Config) -> None:
        self._files = [_ModelFile(name, config) for name in settings.models]
        self._templates, self._copier = settings.start_from, Bank(config)
        self.mismatch: str | None = None
        """The first reason why an entity did not get the model that was meant for it."""
        for pattern, name in self._templates.items():
            if not any(file.find(name) for file in self._files):
                raise UsageError(
                    f"calendar.start_from has {pattern!r} start from {name!r}, but "
                    + self._why_missing(name, settings.models)
                )

    def _why_missing(self, name: str, files: Sequence[str]) -> str:
        if not files:
            return "there are no saved models: name a file of them in calendar.models or --models"
        saved = [each for file in self._files for each in file.names()]
        nearest = ", ".join(f"{each!r:.80}" for each in get_close_matches(name, saved, cutoff=0))
        hint = f". The nearest names are {nearest}" if nearest else ""
        return f"no model in {', '.join(files)} has that name{hint}"

    def __bool__(self) -> bool:
        return bool(self._files)

    def take(self, entity: str, features: set[str], time: int) -> PretrainedModel | None:
        """A new entity's own model, or else a copy of its template.

        `features` and `time` are those of its first observation. A model must share a feature.
        """
        if model := self._first(lambda file: file.take(entity, features)):
            return model
        names = (name for glob, name in self._templates.items() if matches(entity, [glob]))
        if (name := next(names, None)) is None:
            return None
        if not (template := self._first(lambda file: file.share(entity, features, name))):
            return None
        self._copier.forget([0])
        self._copier.load_as(0, template.bank, first_time=time)
        rank = max((len(leaf.spread) for leaf in self._copier.subsets(0)), default=0)
        if 0 < len(features) <= rank:  # Such observations are sparse, and are never judged.
            self.mismatch = self.mismatch or (
                f"{entity!r:.80} does not start from {name!r:.80}, whose model needs {rank + 1} "
                f"values in an observation: its first has {len(features)}"
            )
            return None
        return template._replace(entity=entity, bank=self._copier.save([0]), is_copy=True)

    def _first(
        self, look_in: Callable[[_ModelFile], PretrainedModel | None]
    ) -> PretrainedModel | None:
        mismatch = None
        for file in self._files:
            try:
                if model := look_in(file):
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
