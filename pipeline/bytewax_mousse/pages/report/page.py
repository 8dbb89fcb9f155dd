"""Writes a backtest as one page."""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from statistics import median
from typing import NamedTuple

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages import incidents
from bytewax_mousse.pages.changes import described
from bytewax_mousse.pages.document import render
from bytewax_mousse.pages.report import entity_charts, series
from bytewax_mousse.pages.report.close_ups import close_up, named_in
from bytewax_mousse.pages.report.moves import Move, find_moves
from bytewax_mousse.pages.report.ranking import MOST_CHANGES, RankedEntity, strength
from bytewax_mousse.pages.report.reasons import REASONS, Reasons
from bytewax_mousse.pages.report.recording import Recording
from bytewax_mousse.pages.report.verdicts import Judgement, is_unscored, verdict_json, verdicts
from bytewax_mousse.pages.states import STATES, state_of
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.liveness import is_muted, least_silence
from bytewax_mousse.settings import Settings
from mousse_core.evaluate.scoring import LabelledSpan, Score

MOST_LISTED = 20_000
MOST_CHARTED = 300
MOST_INCIDENTS, _MOST_PLOTTED = 5_000, 900
_MOST_VERDICTS = 200  # Of each outcome.
_ALL_VALUES = 2_500_000  # For the plots of any metric.
_ALL_MOVES = 100_000  # That are looked at.
_LIST_LIMITS = incidents.ListLimits(groups=1_000, members=1_000)
_OUTCOMES = ("missed", "false", "caught")

Labels = Mapping[str, Sequence[LabelledSpan]]


class Trial(NamedTuple):
    """What one `arl` gave. `pages_a_day` needs dates, and `score` needs labels."""

    arl: float
    changes: int
    incidents: int
    pages_a_day: float | None
    score: Score | None = None


class Report(Recording):
    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title

    def write(
        self,
        path: Path,
        labels: Labels | None = None,
        settings: Settings | None = None,
        trials: Sequence[Trial] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        """`labels` are known incidents by entity. One of the `trials` has the settings' `arl`."""
        settings = settings or Settings()
        content = _Content(self, labels, settings)
        main = next((trial for trial in trials if trial.arl == settings.detector.arl), None)
        data = content.json() | {
            "facts": content.facts(main),
            "trials": [_trial_json(trial, trial is main) for trial in trials],
            "warnings": [*warnings],
            "zone": settings.calendar.time_zone or settings.input.time_zone,
            "reasons": REASONS,
            "states": STATES,
        }
        path.write_bytes(render("report", self._title, data))


class _Content:
    """Chooses what the page has room for, and reads those entities' histories."""

    def __init__(self, recording: Recording, labels: Labels | None, settings: Settings) -> None:
        self._recording, self._labels, self._mapping = recording, labels, settings.input
        zone = settings.calendar.time_zone or settings.input.time_zone
        self._muting = Muting(settings.incidents, zone)
        self._absences = recording.absences(least_silence(settings.input))
        self._worst = sorted(recording.incidents(), key=incidents.urgency, reverse=True)
        self._incidents_of = defaultdict(list)
        for incident in self._worst:
            self._incidents_of[incident["entity"]].append(incident)
        silent = [number for number, each in self._absences.items() if each.is_silent]
        self._entities = {it.name: it for it in recording.ranking.leaders(MOST_LISTED, silent)}
        self._verdicts = self._judge()
        self._charted = list(self._entities)[:MOST_CHARTED]
        plotted = [
            *self._charted,
            *(each["entity"] for each in self._worst[:_MOST_PLOTTED]),
            *(each.entity for found in self._verdicts.values() for each in found[:_MOST_VERDICTS]),
        ]
        known = self._entities.keys() & plotted
        self._histories = recording.histories(self._entities[name] for name in known)
        self._moves, self._reasons = cache(self._find_moves), cache(self._new_reasons)

    def json(self) -> Json:
        entities = {name: self._entity(each) for name, each in self._entities.items()}
        for incident in self._worst[:MOST_INCIDENTS]:
            if shown := entities.get(incident["entity"]):
                shown["incidents"].append(incidents.card(incident, self._now))
        self._add_charts(entities)
        self._add_close_ups(entities)
        fleet = len(self._recording.ranking)
        index = self._recording.incident_index
        listed = incidents.listing(index, lambda _: fleet, self._now, _LIST_LIMITS)
        silent = [it["incidents"][0] for it in entities.values() if self._is_unreported(it["name"])]
        incidents.add_silent(listed, silent[: _LIST_LIMITS.members], len(silent), len(silent))
        return {
            "entities": list(entities.values()),
            "incidents": listed,
            "evidence": {each["id"]: self._evidence(each) for each in self._worst[:_MOST_PLOTTED]},
            "verdicts": {
                outcome: {
                    "total": len(found),
                    "listed": [*map(self._verdict, found[:_MOST_VERDICTS])],
                }
                for outcome, found in self._verdicts.items()
            },
            "unscored": self._unscored(),
            "charted": MOST_CHARTED,
            "has_values": any(history.names for history in self._histories.values()),
            "rejects": self._recording.rejects.json(),
            "omitted": self._omissions(),
        }

    def facts(self, main: Trial | None) -> list[tuple[str, str, str]]:
        """The tiles, each as a label, a figure and a note. A group counts as one incident."""
        ranking, index = self._recording.ranking, self._recording.incident_index
        groups = [
            [it["state"] == "open" for it in each.members.values()] for each in index.groups()
        ]
        total = len(groups) + index.total - len(index.incidents)
        silent = sum(each.is_silent for each in self._absences.values())
        unjudged = {"never judged": ranking.warming, "silent": silent}
        facts = [
            ("Incidents", f"{total:,}", f"{index.total:,} before grouping" * (total < index.total)),
            ("Open at the end", f"{sum(map(any, groups)):,}", ""),
            ("Changes", f"{ranking.changes:,}", f"at arl {main.arl:,.0f}" if main else ""),
            (
                "Entities",
                f"{len(ranking):,}",
                ", ".join(f"{n:,} {it}" for it, n in unjudged.items() if n),
            ),
            ("Observations", f"{ranking.rows:,}", ""),
            ("Rejects", f"{self._recording.rejects.total:,}", ""),
        ]
        if ranking.warming == len(ranking):
            facts[:2] = [("Incidents", "?", "nothing was judged")]
        elif main and main.pages_a_day is not None:
            facts.insert(
                2, ("Pages a day", f"{main.pages_a_day:,.{1 + (main.pages_a_day < 1)}f}", "")
            )
        if main and (score := main.score):
            note = f"{score.false_alarms:,} false, F1 {score.f1:.2f}"
            facts.append(("Caught", f"{score.caught:,} of {score.incidents:,}", note))
        return facts

    def _judge(self) -> dict[str, list[Judgement]]:
        if self._labels is None:
            return {}
        found: dict[str, list[Judgement]] = {outcome: [] for outcome in _OUTCOMES}
        for name, entity in sorted(self._entities.items()):
            for verdict in verdicts(name, self._labels.get(name, ()), entity.alarms):
                found[verdict.outcome].append(verdict)
        return found

    def _unscored(self) -> Json:
        """How many alarms, and which incidents, lie in spans that the labels leave unscored."""
        labels = self._labels or {}
        alarms = ((name, row) for name, each in self._entities.items() for row in each.alarms)
        return {
            "alarms": sum(is_unscored(row, labels.get(name, ())) for name, row in alarms),
            "incidents": [
                each["id"]
                for each in self._worst[:MOST_INCIDENTS]
                if is_unscored(each["onset_row"], labels.get(each["entity"], ()))
            ],
        }

    def _state(self, entity: RankedEntity) -> str:
        absence, own = self._absences.get(entity.number), self._incidents_of.get(entity.name)
        return state_of(
            own[0] if own and own[0]["state"] == "open" else None,
            is_warm=entity.is_warm,
            is_silent=bool(absence and absence.is_silent),
            is_idle=bool(absence),
            is_muted=bool(
                absence
                and is_muted(self._muting, entity.name, absence.last_time / 1000, absence.seconds)
            ),
        )

    def _is_unreported(self, name: str) -> bool:
        """Whether an entity is silent, with no incident of its own to say so."""
        is_open = any(each["state"] == "open" for each in self._incidents_of.get(name, ()))
        return not is_open and self._state(self._entities[name]) == "silent"

    def _entity(self, entity: RankedEntity) -> Json:
        name, own = entity.name, self._incidents_of.get(entity.name, ())
        absence = self._absences[entity.number] if self._is_unreported(name) else None
        return {
            "name": name,
            "state": self._state(entity),
            "rows": entity.rows,
            "change_count": len(entity.alarms),
            "changes": [described(change, own) for change in entity.changes],
            "incidents": [incidents.silence_card("", name, *absence[:2])] if absence else [],
        }

    def _now(self, incident: Json) -> Json | None:
        if not (entity := self._entities.get(incident["entity"])):
            return None
        absence = self._absences.get(entity.number)
        absent = 1000 * round(absence.seconds) if absence else 0
        time = None if entity.time is None else entity.time + absent
        return {"seq": entity.seq, "time": time, "silent": absence and absent * absence.is_silent}

    def _add_charts(self, entities: dict[str, Json]) -> None:
        """The entities that rank highest get the plots of any metric first."""
        charted = {name: self._histories[name] for name in self._charted if name in self._histories}
        room, width = _ALL_VALUES, sum(len(each.names) for each in charted.values())
        for name, history in charted.items():
            shown, features = entities[name], len(history.names)
            shown |= entity_charts.charts(history, shown["changes"], len(charted))
            spans = (self._labels or {}).get(name, ())
            shown["labels"] = [{"start": it.start, "end": it.end, "kind": it.kind} for it in spans]
            if features and room >= features * min(series.LEAST_POINTS, history.rows):
                points = min(max(room // width, series.LEAST_POINTS), series.MOST_POINTS)
                shown["series"] = series.series(history, points)
                given = self._reasons(name), self._moves(name), len(charted)
                shown |= entity_charts.explanations(history, *given)
                room -= features * min(points, history.rows)
            width -= features

    def _add_close_ups(self, entities: dict[str, Json]) -> None:
        changes = (it for name in self._histories for it in entities[name]["changes"])
        for change in heapq.nlargest(
            _MOST_PLOTTED, changes, key=lambda it: (strength(it), it["id"])
        ):
            history, rows = self._histories[change["entity"]], (change["onset_row"], change["row"])
            change["close_up"] = close_up(history, named_in(change), *rows)

    def _evidence(self, incident: Json) -> Json:
        """Counts are judged over windows of their own, which only the record can show."""
        evidence, history = incidents.evidence(incident), self._histories.get(incident["entity"])
        if history and history.names and not incident["counts"]:
            last = history.rows if incident["state"] == "open" else incident["row"]
            names = named_in(incident) or history.names
            evidence["close_up"] = close_up(history, names, incident["onset_row"], last)
            evidence |= {name: incident[name] for name in ("onset_row", "end_row")}
        return evidence

    def _verdict(self, verdict: Judgement) -> Json:
        name = verdict.entity
        change = next(
            (it for it in self._entities[name].changes if it["row"] == verdict.alarm), None
        )
        moves = self._moves(name) if verdict.alarm is None else []
        return verdict_json(verdict, self._histories[name], change, self._reasons(name), moves)

    def _find_moves(self, name: str) -> list[Move]:
        return find_moves(self._histories[name], _ALL_MOVES // len(self._histories))

    def _new_reasons(self, name: str) -> Reasons:
        own = self._incidents_of.get(name, ())
        return Reasons(
            self._histories[name], self._entities[name].changes, own, self._mapping.events
        )

    def _omissions(self) -> str:
        ranking, cuts = self._recording.ranking, []
        if len(ranking) > MOST_LISTED:
            cuts.append(f"the {MOST_LISTED:,} entities that rank highest")
        if ranking.changes > MOST_CHANGES:
            cuts.append(f"the {MOST_CHANGES:,} strongest changes")
        if self._recording.incident_index.total > MOST_INCIDENTS:
            cuts.append(f"the {MOST_INCIDENTS:,} worst incidents")
        return f"Holds only {' and '.join(cuts)}" if cuts else ""


def _trial_json(trial: Trial, is_main: bool) -> Json:
    score = trial.score and {
        "caught": trial.score.caught,
        "incidents": trial.score.incidents,
        "false_alarms": trial.score.false_alarms,
        "delay": median(trial.score.delays) if trial.score.delays else None,
        "f1": trial.score.f1,
    }
    return trial._asdict() | {"score": score, "is_main": is_main}
