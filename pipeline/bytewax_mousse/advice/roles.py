"""Records the role of each field (entity, time, tag or feature), and why some have none."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from difflib import get_close_matches

import numpy as np

from bytewax_mousse.partition.read.mapping import Records
from bytewax_mousse.partition.read.plan import OWN_NAMES, TIME_NAMES, FieldPlan
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns, find
from mousse_connectors.date_formats import is_date
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import Columns
from mousse_connectors.formats.record import (
    ENTITY,
    ENVELOPE_TIME,
    RESOURCE,
    TAGS,
    is_text,
    natural_order,
    to_number,
)

BASE64 = "Base64 text: have the producer write its decimals or floats as numbers"

_MOST_FIELDS = 5000  # Beyond these, the fields of further tables are not noted.
_MOST_SAMPLED = 200  # Left-out fields whose text is looked at.
_PATTERN_SETTINGS = ("include", "ignore", "tags", "counters", "gauges", "counts", "hold")
_NO_VALUE = "no value"
_TEXT_PATTERNS: dict[str, Callable[[str], object]] = {
    "dates": is_date,
    "text with a unit or a separator, not a number": re.compile(
        r"[-+$]?[\d.,]+ ?\D{0,8}"
    ).fullmatch,
    BASE64: re.compile(r"(?:[\w+/]{4}){0,3}(?:[\w+/]{2}==|[\w+/]{3}=|[A-Za-z\d+/]{4})").fullmatch,
}


@dataclass(frozen=True, slots=True)
class FieldRoles:
    """Field names by role. With no `entity` it is the key; with no `time`, Kafka's timestamp."""

    entity: list[str]
    time: list[str]
    tags: list[str]
    categories: list[str]
    features: list[str]
    left_out: list[str]


class RoleRecorder:
    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self.by_field: dict[str, str] = {}
        self._reasons: dict[str, str] = {}
        self._plan: FieldPlan | None = None
        self._unproven: list[int] = []

    def see(self, columns: Columns, plan: FieldPlan, records: Records, keyed: bool) -> None:
        fresh = plan is not self._plan and len(self.by_field) < _MOST_FIELDS
        if fresh:
            self._note(columns, plan, keyed)
        if plan is not self._plan or not self._unproven:
            return
        if isinstance(records.numbers, Cells):
            numeric = np.bincount(records.numbers.columns, minlength=len(plan.features)) > 0
            numeric = numeric[self._unproven]
        else:
            numeric = np.isfinite(records.numbers[:, self._unproven]).sum(axis=0) > 0
        for column in np.array(self._unproven)[numeric]:
            self.by_field[plan.features[column]] = "features"
        self._unproven = np.array(self._unproven)[~numeric].tolist()
        for column in self._unproven[: _MOST_SAMPLED * fresh]:
            name = plan.features[column]
            if self._reasons.get(name, _NO_VALUE) == _NO_VALUE:
                self._reasons[name] = _why_no_number(
                    columns.labels(name).drop_null()[:50].to_pylist()
                )

    def _note(self, columns: Columns, plan: FieldPlan, keyed: bool) -> None:
        entity = [name for part in plan.entity for name in part[:1]]
        counted = *plan.categories.values(), *plan.matched.values(), *plan.explain_by.values()
        roles = {
            "categories": [name for names in counted for name in names],
            "tags": [name for name in plan.tags if name != ENTITY] + plan.name[:1],
            "time": plan.time[:1],
            "entity": entity or plan.declared_entity or ([] if keyed else plan.fallback_entity[:1]),
        }
        for name in columns.names:
            self.by_field.setdefault(name, "left_out")
        self.by_field |= {name: role for role, names in roles.items() for name in names}
        self._plan = plan
        unproven = (self.by_field[name] != "features" for name in plan.features)
        self._unproven = [column for column, still in enumerate(unproven) if still]

    def layout(self) -> FieldRoles:
        names: dict[str, list[str]] = {role.name: [] for role in fields(FieldRoles)}
        for name, role in sorted(self.by_field.items(), key=lambda item: natural_order(item[0])):
            if name not in OWN_NAMES or role == "entity":
                names[role].append(_shown(name))
        return FieldRoles(**names)

    def reasons(self) -> dict[str, str]:
        """For each field of `FieldRoles.left_out`, the reason why it is left out."""
        settings = self._settings
        ignored, included = Patterns(settings.ignore), Patterns(settings.include)

        def reason(name: str) -> str:
            if settings.zone_field and find(settings.zone_field, [name]):
                return "the time zone"
            if name in self._reasons:
                return self._reasons[name]
            if name in ignored:
                return "in input.ignore"
            if name.startswith(RESOURCE):
                return "it describes the entity"
            if name.startswith(TAGS):
                return "not in input.tags"
            if settings.name_field:
                return "not input.value_field"
            if name.lower() in ("entity", *TIME_NAMES):
                return "another field has its role"
            return "not in input.include" if included and name not in included else "no number"

        left_out = (name for name, role in self.by_field.items() if role == "left_out")
        return {_shown(name): reason(name) for name in left_out if name not in OWN_NAMES}

    def unmatched(self) -> list[str]:
        """A warning for each name in the settings that has matched no field so far."""
        settings, known = self._settings, self.by_field
        if len(known) >= _MOST_FIELDS:
            return []
        names = {
            "entity": settings.entity,
            "time": [settings.time] if settings.time else [],
            "zone_field": [settings.zone_field] if settings.zone_field else [],
            "categories": settings.categories,
            "explain_by": settings.explain_by,
            "rates": [rate.field for rate in settings.parsed_rates() if rate.field],
        }
        lost = [(key, name) for key in names for name in names[key] if not find(name, known)]
        operands = (each for rate in settings.parsed_rates() for each in rate.operands)
        for operand in () if settings.name_field else operands:
            if not any(map(operand.has_field, known)):
                lost.append(("rates", operand.field))
        for key in ("tags",) if settings.name_field else _PATTERN_SETTINGS:
            for pattern in getattr(settings, key):
                matching = Patterns([pattern], branches=key != "tags")
                by_tags = may_match_tags(key, pattern) and "tags" in known.values()
                if not (by_tags or any(name in matching for name in known)):
                    lost.append((key, pattern))
        return [f"{name!r} in input.{key} matches no field{self._hint(name)}" for key, name in lost]

    def _hint(self, name: str) -> str:
        close = get_close_matches(name, list(map(_shown, self.by_field)), n=1)
        return f"; did you mean {close[0]!r}?" if close else " so far"


def may_match_tags(setting: str, pattern: str) -> bool:
    return setting in ("counters", "gauges", "counts", "hold") and (
        "{" in pattern or pattern.count("*") > 1
    )


def explained(names: list[str], reasons: dict[str, str], listed: Callable[[list[str]], str]) -> str:
    """Lists left-out fields for use in a sentence, followed by the reasons."""
    alike = defaultdict(list)
    for name in names:
        alike[reasons[name]].append(name)
    why = [
        f"{listed(own)}: {reason}" if len(alike) > 1 else reason for reason, own in alike.items()
    ]
    return f"{listed(names)} ({'; '.join(why)})" if names else ""


def _shown(name: str) -> str:
    special = {ENVELOPE_TIME: "source.ts_ms", ENTITY: "the resource or instance"}
    return special.get(name) or name.removeprefix(TAGS).removeprefix(RESOURCE)


def _why_no_number(values: Iterable[str]) -> str:
    texts = list(filter(is_text, values))
    if any(math.isfinite(to_number(text)) for text in texts):
        return "its records were rejected"
    for reason, fits in _TEXT_PATTERNS.items():
        telling = reason != BASE64 or _is_no_word(texts)
        if texts and all(map(fits, texts)) and telling:
            return reason
    return "text; input.categories can watch it" if texts else _NO_VALUE


def _is_no_word(texts: list[str]) -> bool:
    """Whether texts that look like Base64 are more than ordinary words.

    Words have no padding, and do not differ each time in mixed case.
    """
    mixed = {text for text in texts if not (text.islower() or text.isupper() or text.istitle())}
    return any("=" in text for text in texts) or len(mixed) > max(len(texts) // 3, 5)
