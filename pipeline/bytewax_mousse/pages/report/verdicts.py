"""The labelled incidents that were caught and missed, and the alarms that were false."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.report.close_ups import close_up, named_in
from bytewax_mousse.pages.report.history import History
from bytewax_mousse.pages.report.moves import Move, largest_departures
from bytewax_mousse.pages.report.reasons import Reasons, in_words
from mousse_core.evaluate.scoring import EARLY, UNSCORED, LabelledSpan, score_alarms

_MOST_JUDGED_ROWS = 1_000  # Of a missed incident, for the choice of its features.


class Judgement(NamedTuple):
    outcome: Literal["caught", "missed", "false"]
    entity: str
    label: LabelledSpan | None
    alarm: int | None  # Its row.


def verdicts(
    entity: str, labels: Sequence[LabelledSpan], alarms: Sequence[int]
) -> Iterator[Judgement]:
    """By the rule of `score_alarms`. `alarms` ascend."""
    for label in labels:
        if label.kind != UNSCORED:
            first = next(
                (row for row in alarms if label.start - EARLY <= row < label.deadline), None
            )
            yield Judgement("missed" if first is None else "caught", entity, label, first)
    for row in alarms:
        if score_alarms([row], labels, 0).false_alarms:
            yield Judgement("false", entity, None, row)


def is_unscored(row: int, labels: Sequence[LabelledSpan]) -> bool:
    return any(each.kind == UNSCORED and each.start <= row < each.end for each in labels)


def verdict_json(
    verdict: Judgement, history: History, change: Json | None, reasons: Reasons, moves: list[Move]
) -> Json:
    """`change` is that of its alarm, if the report holds it."""
    label, alarm = verdict.label, verdict.alarm
    start = label.start if label else change["onset_row"] if change else alarm or 0
    names, what, why = named_in(change) if change else [], None, None
    if label and not change:
        rows = history.within(start - EARLY, min(label.deadline, start + _MOST_JUDGED_ROWS))
        departures = largest_departures(history, rows)
        names = [each.feature for each in departures]
        if alarm is None:
            seen = [move for move in moves if move.row in rows and move.feature in names[:1]]
            lead = max(seen, key=lambda move: move.size, default=None)
            what = in_words(lead or departures[0]) if departures else None
            why = reasons.of_move(lead) if lead else reasons.of_rows(rows)
    row = min(max(start if label or alarm is None else alarm, 0), history.rows - 1)
    return {
        "entity": verdict.entity,
        "row": row,
        "time": float(history.points(range(row, row + 1))["time"][0]),
        "label": label and {"start": label.start, "end": label.end, "kind": label.kind},
        "alarm": alarm,
        "change": change and change["id"],
        "what": what,
        "why": why,
        "close_up": close_up(history, names, start, max(label.end if label else 0, alarm or 0)),
    }
