"""Which of the user's rules hold for an entity's feature."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from bytewax_mousse.partition.detect.maintenance import matches
from bytewax_mousse.partition.detect.tags import EntityTags, Tags, shared_tags, tags_in
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns
from bytewax_mousse.settings.rules import Band, Rule, listed

_SIGNS = {"up": 1, "down": -1, "both": 0}
_CACHED = 65_536


class FeatureRule(NamedTuple):
    """What holds for one feature. Each field comes from the first matching rule that sets it."""

    sensitivity: float = 1.0  # The evidence of a change is multiplied by it.
    direction: int = 0  # 1 for up, -1 for down, 0 for both.
    least: float = 0.0  # In the feature's units.
    least_share: float = 0.0  # Of the expected value.
    min_band: Band = "minor"
    max_band: Band = "critical"

    def matters(self, observed: float, expected: float) -> bool:
        """Whether a move is large enough, and goes the right way."""
        move = observed - expected
        least = max(self.least, self.least_share * abs(expected))
        return move * self.direction >= 0 and abs(move) >= least


class Matcher:
    """Where one rule holds."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._features = None if rule.features == "*" else Patterns(listed(rule.features))

    def has_entity(self, entity: str) -> bool:
        return matches(entity, listed(self.rule.entities))

    def has_feature(self, feature: str | None, entity_tags: Tags) -> bool:
        if self._features is not None and (feature is None or feature not in self._features):
            return False
        if not self.rule.tags:
            return True
        # A tag in a feature's name is its own. The entity's may be that of another series.
        given = entity_tags | tags_in(feature or "")
        tags = {name.casefold(): value for name, value in given.items()}
        return all(
            name.casefold() in tags and matches(tags[name.casefold()], listed(globs))
            for name, globs in self.rule.tags.items()
        )


class Rules:
    """`incidents.rules`, followed by `input.min_change` and `input.direction`."""

    def __init__(self, settings: IncidentSettings, mapping: InputSettings | None = None) -> None:
        mapping = mapping or InputSettings()
        rules = [
            *settings.rules,
            *(Rule(features=text, min_change=least) for text, least in mapping.min_change.items()),
            *(Rule(features=text, direction=way) for text, way in mapping.direction.items()),
        ]
        self.settings = settings
        self.matchers = list(map(Matcher, rules))
        self.entity_tags = EntityTags(
            list({*settings.tags, *(name for rule in rules for name in rule.tags)})
        )
        self._resolve = lru_cache(_CACHED)(self._first_of_each)
        self.sets_sensitivity = any(rule.sensitivity for rule in rules)
        self.highest_sensitivity = lru_cache(_CACHED)(self._highest_sensitivity)

    def __bool__(self) -> bool:
        return bool(self.matchers)

    def find(self, entity: str, features: Iterable[str | None], offset: int) -> list[FeatureRule]:
        """What holds for each feature, as of the message at that offset in the present batch.

        None stands for the whole entity, which only the rules that name no features hold for.
        """
        own = tuple(each for each in self.matchers if each.has_entity(entity))
        has_tags = any(each.rule.tags for each in own)
        tags = tuple(self.entity_tags.of(entity, offset).items()) if has_tags else ()
        return [self._resolve(own, tags, feature) for feature in features]

    def tags(self, entity: str, features: Sequence[str], offset: int) -> Tags:
        """The `tags` field of an incident of these features."""
        return dict(sorted((self.entity_tags.of(entity, offset) | shared_tags(features)).items()))

    def _highest_sensitivity(self, entity: str) -> float:
        """The most that any of an entity's features can have, whatever its name and its tags."""
        found = []
        for each in self.matchers:
            if each.rule.sensitivity and each.has_entity(entity):
                found.append(each.rule.sensitivity)
                if each.has_feature(None, {}):
                    return max(found)
        return max([*found, 1.0])

    @staticmethod
    def _first_of_each(
        matchers: tuple[Matcher, ...], tags: tuple[tuple[str, str], ...], feature: str | None
    ) -> FeatureRule:
        found: dict[str, Any] = {}
        for matcher in reversed(matchers):
            if matcher.has_feature(feature, dict(tags)):
                found |= _effects(matcher.rule)
        return FeatureRule(**found)


def _effects(rule: Rule) -> dict[str, Any]:
    least, least_share = rule.least() or (None, None)
    direction = None if rule.direction is None else _SIGNS[rule.direction]
    values = rule.sensitivity, direction, least, least_share, rule.min_band, rule.max_band
    effects = zip(FeatureRule._fields, values, strict=True)
    return {name: value for name, value in effects if value is not None}
