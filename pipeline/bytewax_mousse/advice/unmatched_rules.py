"""Finds the rules that match nothing in any partition, since each sees only its own entities."""

from collections.abc import Iterable

from bytewax_mousse.settings import Settings


def unmatched_everywhere(found: Iterable[tuple[Settings, list[str]]]) -> list[str]:
    """Takes each partition's settings and warnings. Views with the same rules count as one."""
    common: dict[str, list[str]] = {}
    for settings, warnings in found:
        rules = repr((settings.incidents, settings.input.min_change, settings.input.direction))
        common[rules] = [each for each in common.get(rules, warnings) if each in warnings]
    return list(dict.fromkeys(each for warnings in common.values() for each in warnings))
