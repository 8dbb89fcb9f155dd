"""A fault that keeps coming back, such as a crash loop, becomes one incident that stays open.

The detector soon takes such a fault for routine, and then reports nothing. So the incident of an
early repeat must see the fault stay away for longer than it last did, before it recovers.
"""

from collections.abc import Sequence

from bytewax_mousse.partition.incidents import recovery
from bytewax_mousse.partition.incidents.context import ChangeContext
from bytewax_mousse.partition.incidents.incident import TrackedIncident
from bytewax_mousse.partition.incidents.recent import FIRST_ROW
from bytewax_mousse.partition.incidents.tables import COOLDOWN
from mousse_core import Feature

# A fault flaps if it comes back within so many times `recover_rows`, or for a second time.
_SHORT_GAP = 6
_CALM_GAPS = 2  # It must then stay away for so many times as long as it last did.
_WATCHED_WEIGHT = 3.0  # Some seven long-run ranges. A smaller fault comes back only by a change.
_QUIET_PERIODS = 3  # In an entity younger than so many of its periods, it may always have done so.


def watch(incident: TrackedIncident, recover_rows: int) -> None:
    """Have an incident that has just recovered look out for its fault, if that was a large one."""
    features, gap = incident.features, _SHORT_GAP * recover_rows
    top, end = features["weight"].max(initial=0), incident.head["end_seq"]
    features["is_clear"] &= 2 * features["weight"] >= top
    if top >= _WATCHED_WEIGHT and _is_new_habit(incident, end + gap):
        incident.head["watch_until"] = end + gap


def _is_new_habit(old: TrackedIncident, next_onset: int) -> bool:
    onset = old.info.onset_seq
    return old.info.relapses > 0 or onset - FIRST_ROW >= _QUIET_PERIODS * (next_onset - onset)


def relapsed(incident: TrackedIncident, context: ChangeContext) -> list[Feature]:
    """The features of a recovered incident that have gone wrong again since the context's onset."""
    features = []
    for entry in incident.features:
        column = int(entry["column"])
        normal = float(entry["origin"] + entry["drift"]), float(entry["spread"])
        values = context.column(column)[context.seqs >= context.since[0]].tolist()
        band = context.expected_range(column)
        again = [
            it for it in values if entry["is_clear"] and recovery.is_relapse(entry, (it, *band))
        ]
        features += [Feature(column, float(entry["share"]), it, *normal) for it in again[:1]]
    return features


def carry_on(new: TrackedIncident, earlier: Sequence[TrackedIncident], recover_rows: int) -> None:
    """If a new incident repeats a recovered one's fault, count that, and see whether it flaps."""
    for old in reversed(earlier):
        if old.head["phase"] != COOLDOWN or not _repeats(new, old):
            continue
        old.head["watch_until"] = old.head["relapse_seq"] = 0
        onset = new.info.onset_seq
        if not _is_new_habit(old, onset):
            return
        for entry in new.features:  # The long-run range has begun to take the fault in.
            known = old.tracked(entry["column"])
            entry["is_clear"] |= known is not None and known["is_clear"]
        new.info.relapses, gap = old.info.relapses + 1, onset - old.head["end_seq"]
        if new.info.relapses > 1 or gap <= _SHORT_GAP * recover_rows:
            new.head["calm_needed"] = _CALM_GAPS * gap
            new.head["persistence"] += old.head["persistence"]
            new.head["breadth"] = max(new.head["breadth"], old.head["breadth"])
            new.head["routine"] = old.head["routine"]
        return


def _repeats(new: TrackedIncident, old: TrackedIncident) -> bool:
    for entry in new.features:
        known = old.tracked(entry["column"])
        if known is not None and known["is_clear"] and entry["move"] / known["move"] >= 0.5:
            return True
    return False
