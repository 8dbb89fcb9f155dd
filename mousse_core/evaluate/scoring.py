"""Scores alarms against labelled incidents, event by event and with no point adjustment.

An incident is caught by an alarm from `EARLY` rows before its start until its deadline: a quarter
of its length, and at least `LEAST_DEADLINE` rows. Further alarms up to `AFTERMATH` rows after it
are neither right nor wrong. All other rows are quiet, and an alarm on one is false.
"""

import operator
from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

EARLY = 2
LEAST_DEADLINE = 30
AFTERMATH = 20
UNSCORED = "unscored"


@dataclass(frozen=True, slots=True)
class LabelledSpan:
    """Rows `start` up to `end` of one entity. A span of kind `unscored` is not judged."""

    start: int
    end: int
    kind: str = ""

    @property
    def deadline(self) -> int:
        return self.start + max(LEAST_DEADLINE, (self.end - self.start) // 4)


Incident = LabelledSpan  # Its name in 0.2.0.


@dataclass(frozen=True, slots=True)
class Score:
    """Counts for one entity. Add scores to pool them."""

    incidents: int = 0
    caught: int = 0
    false_alarms: int = 0
    quiet_rows: int = 0
    delays: tuple[int, ...] = ()

    @property
    def f1(self) -> float:
        total = self.incidents + self.caught + self.false_alarms
        return 2 * self.caught / total if total else 0.0

    def __add__(self, other: "Score") -> "Score":
        return Score(*map(operator.add, astuple(self), astuple(other)))


def score_alarms(alarms: Iterable[int], incidents: Iterable[LabelledSpan], rows: int) -> Score:
    """Judge one entity's alarms, given as row numbers. A delay counts rows from the start."""
    raised = np.sort(np.fromiter(alarms, np.int64))
    spans, delays, judged = [], [], 0
    for incident in incidents:
        if incident.kind == UNSCORED:
            spans.append((incident.start, incident.end))
            continue
        judged += 1
        spans.append((incident.start - EARLY, max(incident.end, incident.deadline) + AFTERMATH))
        in_time = raised[(raised >= incident.start - EARLY) & (raised < incident.deadline)]
        delays += [max(int(alarm) - incident.start, 0) for alarm in in_time[:1]]

    excused = np.zeros(len(raised), bool)
    quiet_rows, covered_to = rows, 0
    for start, end in sorted(spans):
        excused |= (raised >= start) & (raised < end)
        quiet_rows -= max(min(end, rows) - max(start, covered_to), 0)
        covered_to = max(covered_to, end)
    return Score(judged, len(delays), int((~excused).sum()), quiet_rows, tuple(delays))
