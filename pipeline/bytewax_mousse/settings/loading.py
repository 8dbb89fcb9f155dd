"""Gathers settings from a TOML file, `MOUSSE_*` variables and flags, and explains mistakes.

Every source is first flattened to dotted names, such as `detector.arl`. No message quotes a value
that could be a secret.
"""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec import inspect

from bytewax_mousse.display.terminal import warn
from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings.catalogue import PREFIX, PROPERTY_TABLES, Setting, catalogue
from bytewax_mousse.settings.views import ViewSettings
from mousse_connectors.files.text import decode_whole
from mousse_connectors.printable import safe

T = TypeVar("T")

_MOST_BYTES = 4 << 20
# The parser's time and memory go with the square of the number of a key's parts.
_ENDLESS_KEY = re.compile(rb"^(?:[^.=#,\n]*+\.){200}[^=\n,]*+[=\]]", re.MULTILINE)
_VIEW_NAME = re.compile(r"[A-Za-z0-9_-]{1,60}")
_PLAIN_TYPES = {"float": "a number", "int": "a whole number", "str": "text", "object": "a table"}


class _Given(NamedTuple):
    value: Any
    source: str


def load(root: type[T], path: Path | None, flags: Mapping[str, Any]) -> T:
    """Settings of type `root`, or a `UsageError` that names the setting and where it was given."""
    known = catalogue(root)
    given = dict(_from_file(path, known)) if path else {}
    given.update(_from_variables(os.environ, known))
    for name, value in flags.items():
        if value is not None and value != [] and value != ():
            given[name] = _Given(_from_flag(value), "a flag")
    if "views" in given:
        given["views"] = given["views"]._replace(value=_views(given))
    return _convert(root, given, known)


def _views(given: Mapping[str, _Given]) -> dict[str, ViewSettings]:
    """Lay each view's own settings over the shared ones."""
    (tables, source), known, views = given["views"], catalogue(ViewSettings), {}
    if not isinstance(tables, dict) or not all(isinstance(each, dict) for each in tables.values()):
        raise UsageError(f"{source}: each view is a table, which opens like [views.issuer]")
    parts = ViewSettings.__struct_fields__
    shared = {name: each for name, each in given.items() if name.partition(".")[0] in parts}
    for view, table in tables.items():
        place, own = f"[views.{safe(view, 60)}] in {source}", dict(shared)
        if not _VIEW_NAME.fullmatch(view):
            raise UsageError(f"{place}: a view's name has only letters, digits, '_' and '-'")
        for key, value in table.items():
            prefix = "" if key in parts else "input."
            for name, each in _flattened({key: value}, prefix, known):
                if name not in known and not _property_table(name):
                    raise UsageError(
                        f"{place}: there is no setting {name}{_suggestion(name, known)}"
                    )
                own[name] = _Given(each, source)
        if "input.entity" in own and own["input.entity"].value:
            own.setdefault("input.entity_prefix", _Given(f"{view}=", source))
        try:
            views[view] = _convert(ViewSettings, own, known)
        except UsageError as error:
            raise UsageError(f"{place}: {error}") from None
    prefixes = [view.input.entity_prefix for view in views.values()]
    if len(set(prefixes)) < len(prefixes):
        raise UsageError(f"{source}: give each view its own `entity`, and no shared entity_prefix")
    return views


def _convert(root: type[T], given: Mapping[str, _Given], known: Mapping[str, Setting]) -> T:
    tree: dict[str, Any] = {}
    for name, (value, _) in given.items():
        if table := _property_table(name):
            place, value = [*table.split("."), name.removeprefix(f"{table}.")], _as_text(value)
        else:
            place, value = name.split("."), _shaped(value, known[name])
        branch = tree
        for key in place[:-1]:
            branch = branch.setdefault(key, {})
        branch[place[-1]] = value
    try:
        return msgspec.convert(tree, root, strict=False)
    except msgspec.ValidationError as error:
        raise UsageError(_explain(str(error), given, known)) from None


def _property_table(name: str) -> str | None:
    return next((table for table in PROPERTY_TABLES if name.startswith(f"{table}.")), None)


def _from_flag(value: Any) -> Any:
    """`--ignore a,b` repeats the flag. The commas of "Load, %" and of `x{a=1,b=2}` stay."""
    if isinstance(value, list | tuple):
        return [part for item in value for part in re.split(r",(?! |[^{]*})", item) if part]
    return str(value) if isinstance(value, Path) else value


def _from_file(path: Path, known: Mapping[str, Setting]) -> Iterator[tuple[str, _Given]]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise UsageError(f"the settings file {path} is over {_MOST_BYTES >> 20} MiB long")
        if _ENDLESS_KEY.search(data):
            raise RecursionError
        settings = list(_flattened(tomllib.loads(decode_whole(data)), "", known))
    except OSError as error:
        raise UsageError(f"cannot read the settings file {path}: {error.strerror}") from None
    except UnicodeError:
        raise UsageError(f"the settings file {path} is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"the settings file {path} is not valid TOML: {error}") from None
    except RecursionError:
        raise UsageError(f"the settings file {path} is nested too deeply") from None
    for name, value in settings:
        if name not in known and not _property_table(name):
            raise UsageError(f"{path}: there is no setting {name}{_suggestion(name, known)}")
        yield name, _Given(value, str(path))


def _flattened(
    table: Mapping[str, Any], prefix: str, known: Mapping[str, Setting]
) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        name = prefix + (key if _property_table(prefix) else key.lower().replace("-", "_"))
        if isinstance(value, dict) and name not in known:
            yield from _flattened(value, f"{name}.", known)
        else:
            yield name, value


def _from_variables(
    environment: Mapping[str, str], known: Mapping[str, Setting]
) -> Iterator[tuple[str, _Given]]:
    settings = {variable: each for each in known.values() for variable in each.variables}
    for variable, text in sorted(environment.items()):
        if not variable.startswith(PREFIX) or not text:
            continue
        stem = variable.removeprefix(PREFIX)
        if variable in settings:
            setting = settings[variable]
            yield setting.name, _Given(_parsed(text.strip(), setting), variable)
        elif name := _property_name(stem.lower()):
            yield name, _Given(text, variable)
        else:
            # Not an error: Kubernetes sets MOUSSE_PORT and others for a service named mousse.
            stems = [name.removeprefix(PREFIX) for name in settings]
            close = get_close_matches(stem, stems, n=1)
            hint = f"; did you mean {PREFIX}{close[0]}?" if close else ""
            warn(f"the variable {variable} is not a setting and has no effect{hint}")


def _property_name(stem: str) -> str | None:
    """`kafka_sasl_password` is `kafka.sasl.password`. Two underscores stand for one."""
    for table in PROPERTY_TABLES:
        key = stem.removeprefix(f"{table.replace('.', '_')}_")
        if key != stem:
            return f"{table}." + "_".join(part.replace("_", ".") for part in key.split("__"))
    return None


def _parsed(text: str, setting: Setting) -> Any:
    """A variable's text. A list is joined by commas; a list or a table may be written as TOML."""
    if setting.takes(inspect.CollectionType, inspect.DictType) and text.startswith(("[", "{")):
        with suppress(tomllib.TOMLDecodeError):  # A pattern may begin with a bracket too.
            return tomllib.loads(f"value = {text}")["value"]
    if setting.takes(inspect.CollectionType):
        return [item.strip() for item in text.split(",") if item.strip()]
    return text


def _shaped(value: Any, setting: Setting) -> Any:
    """Forgive the shape: one item for a list of one, and a date or brokers for their text."""
    if setting.takes(inspect.CollectionType) and not isinstance(value, list | tuple):
        return [value]
    if setting.takes(inspect.IntType) and isinstance(value, str) and value.isdecimal():
        return int(value)  # Where text is allowed too, as for `detector.d`, msgspec would keep it.
    if isinstance(value, date) or (setting.name == "brokers" and isinstance(value, list)):
        return _as_text(value)
    return value


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _suggestion(name: str, known: Mapping[str, Setting]) -> str:
    if any(other.startswith(f"{name}.") for other in known) or name in PROPERTY_TABLES:
        return f"; it is a table, and opens with the line [{name}]"
    key = name.rpartition(".")[2]
    misplaced = [other for other in known if other.rpartition(".")[2] == key]
    keys = {other.rpartition(".")[2]: other for other in known}
    close = (
        misplaced
        or get_close_matches(name, known, n=1, cutoff=0.8)
        or [keys[match] for match in get_close_matches(key, keys, n=1, cutoff=0.7)]
    )
    if close:
        return f"; did you mean {close[0]}?"
    return "; librdkafka properties belong under [kafka], and docs/settings.md lists the rest"


def _explain(error: str, given: Mapping[str, _Given], known: Mapping[str, Setting]) -> str:
    """Reword msgspec's "problem - at `$.path`" with the source and the meaning of the setting."""
    problem, _, path = error.partition(" - at `$.")
    place = re.split(r"[\[`]", path)[0]
    problem = re.sub(r"`(\w+)(?: \| null)?`", lambda m: _PLAIN_TYPES.get(m[1], m[1]), problem)
    if place not in given:
        return f"bad settings{f' under [{place}]' if place else ''}: {problem}"
    setting, (value, source) = known[place], given[place]
    if setting.choices:
        close = get_close_matches(str(value).lower(), setting.choices, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        problem = f"{value!r} is not one of {', '.join(map(repr, setting.choices))}{hint}"
    else:
        problem = f"{problem[0].lower()}{problem[1:]}. {setting.description}".rstrip(". ")
    return f"bad {place} (from {source}): {problem}"
