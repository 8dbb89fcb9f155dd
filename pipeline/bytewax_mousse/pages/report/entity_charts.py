"""One entity's charts, and the reasons for its moves that raised no alarm."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.points import POINT, Points, stride_for, thin, trace_json
from bytewax_mousse.pages.report.heat import HeatMap
from bytewax_mousse.pages.report.history import History
from bytewax_mousse.pages.report.moves import Move
from bytewax_mousse.pages.report.reasons import Reasons, in_words

# What all of a report's entities share between them, which bounds the size of the file.
_ALL_TRACE_BINS = 60_000
_ALL_HEAT_BINS = 30_000
_ALL_MOVES = 6_000
_ALL_SPANS = 60_000
# More than this for one entity would be finer than a screen.
_TRACE_BINS = 2_000
_HEAT_BINS = 600

_HEAT_FEATURES = 48


def charts(history: History, changes: list[Json], entity_count: int) -> Json:
    """`entity_count` is how many entities share the report's budget of points."""
    stride = stride_for(history.rows, min(_TRACE_BINS, _ALL_TRACE_BINS // entity_count))
    points: Points = np.empty(0, POINT)
    for block in history.blocks(1):
        points = thin(np.concatenate([points, history.points(block)]), stride)
    if not history.names:
        return {"trace": trace_json(points)}
    names = _heat_features(history.names, changes)
    heat = HeatMap(names, history.rows, min(_HEAT_BINS, _ALL_HEAT_BINS // entity_count))
    for block in history.blocks(len(names)):
        heat.add(np.arange(block.start, block.stop), history.values(names, block))
    first_onset = min((change["onset_row"] for change in changes), default=history.rows)
    return {
        "trace": trace_json(points),
        "heat": heat.json(first_onset) | {"width": len(history.names)},
    }


def explanations(history: History, reasons: Reasons, moves: list[Move], entity_count: int) -> Json:
    """The largest moves that raised no alarm, and the runs of rows that could raise none."""
    missed = (move for move in moves if not reasons.has_alarm(move))
    largest = heapq.nlargest(
        _ALL_MOVES // entity_count,
        missed,
        key=lambda move: (not reasons.has_few_events(move), move.size),
    )
    return {
        "moves": [
            {
                "feature": move.feature,
                "row": move.row,
                "time": float(history.points(range(move.row, move.row + 1))["time"][0]),
                "observed": move.observed,
                "what": in_words(move),
                "why": reasons.of_move(move),
            }
            for move in largest
        ],
        "spans": reasons.spans(_ALL_SPANS // entity_count),
    }


def _heat_features(names: Sequence[str], changes: list[Json]) -> list[str]:
    """The features that the changes blame most, and then the others in the entity's own order."""
    blame: defaultdict[str, float] = defaultdict(float)
    for change in changes:
        for feature in change["features"]:
            blame[feature["name"]] += feature["share"]
    return sorted(names, key=lambda name: -blame[name])[:_HEAT_FEATURES]
