"""Finds the rules, windows and tags in the settings that have matched nothing."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TypeAlias

import msgspec

from bytewax_mousse.partition.detect.maintenance import matches
from bytewax_mousse.partition.detect.rules import Matcher
from bytewax_mousse.partition.detect.tags import Tags
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.rules import Rule

_Test: TypeAlias = Callable[[str, Sequence[str], Tags], bool]  # Of an entity, features and tags.


class Unmatched:
    """A warning stays in `warnings` until an entity that is shown to `see` disproves it."""

    def __init__(self, incidents: IncidentSettings, mapping: InputSettings) -> None:
        self._tests: dict[str, _Test] = {}
        for number, rule in enumerate(incidents.rules, 1):
            where = {name: getattr(rule, name) for name in ("entities", "tags", "features")}
            given = [f"{name} = {_shown(it)}" for name, it in where.items() if it not in ("*", {})]
            warning = f"rule {number} in incidents.rules matches nothing: {', '.join(given)}"
            if given:
                self._tests[warning] = _test_of(rule)
        for setting in ("min_change", "direction"):
            for pattern in getattr(mapping, setting):
                rule = Rule(features=pattern, direction="both")
                self._tests[f"{pattern!r} in input.{setting} matches no feature"] = _test_of(rule)
        for glob in {glob for window in incidents.maintenance for glob in window.globs()} - {"*"}:
            warning = f"{glob!r} in incidents.maintenance matches no entity"
            self._tests[warning] = partial(_is_named, glob)
        for field in incidents.tags:
            self._tests[f"{field!r} in incidents.tags matches no field"] = partial(_has_tag, field)

    def __bool__(self) -> bool:
        return bool(self._tests)

    @property
    def warnings(self) -> list[str]:
        return sorted(self._tests)

    def see(self, entity: str, features: Sequence[str], tags: Tags) -> None:
        tests = self._tests.items()
        self._tests = {text: test for text, test in tests if not test(entity, features, tags)}


def _test_of(rule: Rule) -> _Test:
    matcher = Matcher(rule)
    has_feature = lru_cache(65_536)(lambda name, tags: matcher.has_feature(name, dict(tags)))

    def test(entity: str, features: Sequence[str], tags: Tags) -> bool:
        given = tuple(tags.items())
        return matcher.has_entity(entity) and any(
            has_feature(it, given) for it in [None, *features]
        )

    return test


def _is_named(glob: str, entity: str, *_: object) -> bool:
    return matches(entity, [glob])


def _has_tag(field: str, _entity: str, _features: Sequence[str], tags: Tags) -> bool:
    return field in tags


def _shown(value: object) -> str:
    return msgspec.json.encode(value).decode()
