"""Judges the detector's changes and silences by how many events lie behind them.

The detector sees a rate of 1 in 3 as it sees one of 300 in 900. So where a change is about counts,
the tests of counts have the last word.
"""

import math
from enum import Enum, auto
from typing import Any

from bytewax_mousse.partition.assemble.rates import has_series
from bytewax_mousse.partition.counts.alarms import EntityTests
from bytewax_mousse.partition.counts.arrivals import Measures
from bytewax_mousse.partition.counts.evidence import binomial_deviance, poisson_deviance
from bytewax_mousse.partition.counts.incident import text_of
from bytewax_mousse.partition.counts.layout import AMOUNT, RATE, SHARE
from mousse_core import Change, Feature

_ABOUT_COUNTS = 0.7  # A change is, if so much of its evidence is.
# Until a test has had so many steps, the detector's model may be older than it, and of counts.
_LEAST_STEPS = 50
_MANY_EVENTS, _SOARING = 20, 3  # The mean of so many is not so many times the usual by chance.
_SURPRISING_EVENTS = 7  # Where so many are expected, none come once in a thousand times.


class Verdict(Enum):
    KEPT = auto()
    CHANGE_ONLY = auto()  # It opens no incident. If it is a fault, a test of counts will.
    DROPPED = auto()


def screen_change(
    change: Change,
    names: list[str],
    values: list[float],
    entity: EntityTests | None,
    measures: Measures,
) -> Verdict:
    """`names` and `values` are those of the change's observation."""
    has_forecast = bool(entity and entity.head["intervals"] and entity.head["samples"])
    counted = [
        each
        for each in change.features
        if measures.events or _is_counted(names[each.index], measures, has_forecast)
    ]
    if _share(counted) < _ABOUT_COUNTS * _share(change.features):
        return Verdict.KEPT
    if entity is None or entity.had_faults or entity.head["faults"]:
        return Verdict.DROPPED
    named = {names[each.index]: each for each in counted}
    if (volume := named.get(measures.volume_name)) and not has_forecast:
        surprise = poisson_deviance(volume.observed, max(volume.expected, 1.0))
        if surprise >= entity.threshold:
            return Verdict.KEPT
    if entity.head["steps"] >= _LEAST_STEPS:
        amounts = entity.tests[entity.tests["kind"] == AMOUNT]
        row = dict(zip(names, values, strict=False))
        if any(_has_several_huge(each, row, named) for each in amounts):
            return Verdict.KEPT
        for test in entity.tests[
            (entity.tests["parent"] == 0) & (entity.tests["trials"][:, 0] > 0)
        ]:
            feature = named.get(text_of(test))
            if feature and _is_beyond_chance(feature, test, entity.threshold):
                return Verdict.KEPT if feature.partners else Verdict.CHANGE_ONLY
    return Verdict.DROPPED


def _share(features: tuple[Feature, ...] | list[Feature]) -> float:
    return sum(each.share for each in features)


def _is_counted(name: str, measures: Measures, has_forecast: bool) -> bool:
    return (has_forecast and name.partition("{")[0] == measures.volume_name) or any(
        name == rate.name or has_series(rate.operands[0], name) for rate in measures.rates
    )


def _is_beyond_chance(feature: Feature, test: Any, threshold: float) -> bool:
    if test["kind"] not in (RATE, SHARE) or not test["usual_trials"]:
        return False
    trials, least = float(test["trials"][0]), 1 / (1 + min(test["usual_trials"], test["trials"][0]))
    chance = min(max(feature.expected, least), 1 - least)
    usual = test["usual_observed"] / test["usual_trials"]
    # A few events give the detector a poor idea of the rate, so the move must be off both.
    return all(
        binomial_deviance(feature.observed * trials, trials, each) >= threshold
        for each in (chance, min(max(usual, least), 1 - least))[: 1 if feature.partners else 2]
    )


def _has_several_huge(test: Any, row: dict[str, float], named: dict[str, Feature]) -> bool:
    """Whether a sum has soared even without its largest value, as under a few huge flows."""
    stem, brace, tags = text_of(test).partition("{")
    total, highest = (f"{stem.removesuffix('mean')}{it}{brace}{tags}" for it in ("sum", "max"))
    count, usual = test["trials"][0], test["usual_raw"] / max(test["usual_trials"], 1)
    rest = row.get(total, math.nan) - row.get(highest, math.nan)
    is_named = not named.keys().isdisjoint((total, highest, text_of(test)))
    return bool(is_named and count >= _MANY_EVENTS and rest > _SOARING * usual * count > 0)


def screen_silence(head: Any, has_paged: bool) -> Verdict:
    """An entity that usually has few events at this time, or none, is not silent."""
    if has_paged:
        return Verdict.CHANGE_ONLY
    is_known = head["intervals"] and not math.isnan(head["low"])
    return Verdict.DROPPED if is_known and head["missed"] < _SURPRISING_EVENTS else Verdict.KEPT
