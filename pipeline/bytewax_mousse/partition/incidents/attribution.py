"""Whether a change is news, and which of an entity's incidents it belongs to."""

from collections.abc import Sequence

from bytewax_mousse.partition.incidents import normal
from bytewax_mousse.partition.incidents.context import ChangeContext, Named
from bytewax_mousse.partition.incidents.incident import TrackedIncident
from bytewax_mousse.partition.incidents.severity import MOST_FEATURES
from bytewax_mousse.partition.incidents.tables import MOVED, OPEN, SETTLED
from mousse_core import Feature

TOGETHER_ROWS = 20  # Changes that begin within so many rows of each other are one fault.
_ACCEPTED_SHARE = 0.25  # A value within this part of an accepted move is at the accepted level.


def news(
    features: list[Feature], incidents: Sequence[TrackedIncident], context: ChangeContext
) -> list[Feature]:
    """The features that a change takes away from normal, and not those that it brings back."""
    away = features
    for incident in incidents:
        if incident.head["phase"] == SETTLED:
            away = [each for each in away if not _is_accepted(incident, each, context)]
        if context.kind in normal.FORECAST_KINDS:  # To stay as it was may be the very fault.
            continue
        away = [each for each in away if not _has_returned(incident, each, context)]
    if len(away) < len(features):  # A return drags other features' expectations along.
        return [each for each in away if normal.spreads_moved(each) >= normal.CLEAR_MOVE_SPREADS]
    return away


def _has_returned(incident: TrackedIncident, feature: Feature, context: ChangeContext) -> bool:
    rows = incident.features
    # Of a feature that it does not follow, an incident knows only a level that may be stale.
    may_be_its_own = len(rows) in (0, MOST_FEATURES) or rows["calm"].any()
    if incident.tracked(feature.index) is None and not may_be_its_own:
        return False
    if incident.head["phase"] == OPEN and incident.is_back(context.latest(feature), context):
        return True
    return incident.is_back(feature, context)


def _is_accepted(settled: TrackedIncident, feature: Feature, context: ChangeContext) -> bool:
    known = settled.tracked(feature.index)
    if known is None or known["fault"] != context.fault:
        return False
    if known["fault"] != MOVED:
        return not known["calm"]
    move = float(known["accepted"]) - float(known["expected"])
    if (
        context.kind in normal.FORECAST_KINDS
    ):  # The accepted level rises and falls with the forecast.
        return bool(move and 0 < (feature.observed - feature.expected) / move < 1 + _ACCEPTED_SHARE)
    return bool(abs(feature.observed - float(known["accepted"])) <= _ACCEPTED_SHARE * abs(move))


def owner(
    moved: Sequence[Named], incidents: Sequence[TrackedIncident], context: ChangeContext
) -> TrackedIncident | None:
    """The open incident that a change joins: one of the same features, or that has just begun."""
    candidates = [each for each in incidents[::-1] if each.head["phase"] == OPEN]
    total = sum(each.weight for each in moved)
    for incident in candidates:
        shared = [each.weight for each in moved if incident.tracked(each.feature.index) is not None]
        if shared and 2 * sum(shared) >= total:
            return incident
    for incident in candidates:
        is_soon = context.at[0] - incident.info.opened_seq <= TOGETHER_ROWS
        if is_soon or abs(context.since[0] - incident.info.onset_seq) <= TOGETHER_ROWS:
            return incident
    return None
