"""The flat list of all settings, read off their types. The loader and the reference share it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from msgspec import NODEFAULT, inspect

PREFIX = "MOUSSE_"

PROPERTY_TABLES = ("kafka", "input.schema_registry")
"""Tables whose keys belong to a client library, and whose values may be secrets."""

# A setting with a flag also answers to the variable named after that flag.
_FLAG_VARIABLES = {
    "topics": "TOPIC",
    "detector.arl": "ARL",
    "input.format": "FORMAT",
    "input.entity": "ENTITY",
    "input.time": "TIME",
    "input.include": "INCLUDE",
    "input.ignore": "IGNORE",
    "input.tags": "TAG",
    "input.counters": "COUNTER",
    "input.bucket": "BUCKET",
}


@dataclass(frozen=True, slots=True)
class Setting:
    """One setting, under its dotted name. `types` are the alternatives that it accepts."""

    name: str
    types: tuple[inspect.Type, ...]
    default: Any
    description: str

    @property
    def variables(self) -> list[str]:
        """The environment variables that set it, the full name first."""
        stems = [self.name.replace(".", "_").upper(), _FLAG_VARIABLES.get(self.name)]
        return [PREFIX + stem for stem in stems if stem]

    @property
    def choices(self) -> list[str]:
        literals = [kind for kind in self.types if isinstance(kind, inspect.LiteralType)]
        return [str(value) for kind in literals for value in kind.values]

    def takes(self, *kinds: type[inspect.Type]) -> bool:
        return any(isinstance(kind, kinds) for kind in self.types)


def catalogue(root: type) -> dict[str, Setting]:
    """Every setting under `root`, but for the open-ended tables of properties."""
    found = _walk("", inspect.type_info(root), None)
    return {setting.name: setting for setting in found if setting.name not in PROPERTY_TABLES}


def _walk(name: str, kind: inspect.Type, default: Any, documented: str = "") -> Iterator[Setting]:
    description = (getattr(kind, "extra_json_schema", None) or {}).get("description", documented)
    types = tuple(_alternatives(kind))
    if not isinstance(types[0], inspect.StructType | inspect.DataclassType):
        yield Setting(name, types, default, description)
        return
    for field in types[0].fields:
        value = field.default if field.default_factory is NODEFAULT else field.default_factory()
        documented = _attribute_doc(types[0].cls, field.name)
        yield from _walk(f"{name}.{field.name}".lstrip("."), field.type, value, documented)


def _attribute_doc(owner: type, name: str) -> str:
    """The entry under "Attributes:", which is how the core, with no msgspec, describes a field."""
    entry = re.search(rf"^( +){name}: (.*(?:\n\1 +.*)*)", owner.__doc__ or "", re.MULTILINE)
    return " ".join(entry[2].split()) if entry else ""


def _alternatives(kind: inspect.Type) -> Iterator[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        yield from _alternatives(kind.type)
    elif isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _alternatives(member)
    elif not isinstance(kind, inspect.NoneType):
        yield kind
