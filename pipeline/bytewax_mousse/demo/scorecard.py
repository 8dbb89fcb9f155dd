"""Compares the routers' changes with the planted faults, which the detector never sees."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa
from rich.table import Table
from rich.text import Text

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.lines import moved_features
from mousse_core import Config
from mousse_core.evaluate.scoring import LabelledSpan, score_alarms
from mousse_core.simulate import Planted, Simulated

_BACK_POLLS = 5  # A change this soon after the outage is its end.


class Scorecard:
    """Scores by the rule of `mousse detect --labels`. A router has at most one fault."""

    def __init__(self, fleet: Mapping[str, Simulated], hall: list[str], outage: range) -> None:
        """The routers of the `hall` share the `outage`."""
        self._fleet, self._hall, self._outage = fleet, hall, outage
        faults = [(name, fault) for name, one in fleet.items() for fault in one.planted]
        self._faults: dict[str, Planted] = dict(sorted(faults, key=lambda pair: pair[1].row))
        self._found: dict[str, Mapping[str, Any]] = {}
        self._incident_index = IncidentIndex()
        self._announced: set[tuple[str, str]] = set()
        self._repeats = 0
        self._false_alarms = 0
        self.incidents = {
            router: [
                LabelledSpan(
                    fault.row,
                    outage.stop if router in hall else fault.row + 1,
                    fault.what,
                )
            ]
            for router, fault in self._faults.items()
        }

    def planted_at(self, poll: int) -> Iterator[Text]:
        for router, fault in self._faults.items():
            if fault.row == poll:
                moved = [self._fleet[router].names[index] for index in fault.features]
                more = f" and {len(moved) - 2} more" if len(moved) > 2 else ""
                what = f"{fault.what}: {', '.join(moved[:2])}{more}"
                yield _line("planted", "yellow", router, poll, Text(what, "dim"))

    def classify(self, change: Mapping[str, Any]) -> Text:
        router, seq = change["entity"], change["seq"]
        score = score_alarms([seq], self.incidents.get(router, []), len(self._fleet[router].values))
        if router in self._hall and 0 <= seq - self._outage.stop < _BACK_POLLS:
            verdict = "back", "green"
        elif score.false_alarms:
            self._false_alarms += 1
            verdict = "false alarm", "bold red"
        elif score.caught and router not in self._found:
            self._found[router] = change
            verdict = "found", "bold green"
        else:
            self._repeats += 1
            verdict = "late/repeat", "magenta"
        return _line(*verdict, router, seq, moved_features(change, most=2))

    def follow(self, incidents: pa.RecordBatch) -> Iterator[Text]:
        """A line when a group has come to hold the whole hall, and one when it has recovered."""
        for record in self._incident_index.add(incidents):
            group = self._incident_index.group_of(record)
            is_over = all(each["state"] == "recovered" for each in group.members.values())
            milestone = "recovered" if is_over else "one group"
            if (
                len(group.members) >= len(self._hall)
                and (group.id, milestone) not in self._announced
            ):
                self._announced.add((group.id, milestone))
                yield Text(f"{milestone:<11} {group.title(len(self._fleet))}", "bold cyan")

    def table(self, polls_done: int) -> Table:
        table = Table("Router", "Fault", "Planted at", "Found at", "Blamed first", "Now", box=None)
        for router, fault in self._reached(polls_done).items():
            state = ""
            found, blamed = Text("missed", "bold red"), Text()
            if change := self._found.get(router):
                found = Text(f"poll {change['seq']}", "green")
                state = self._incident_index.incidents.get(change["id"], {}).get("state", "")
                if change["features"]:
                    name = change["features"][0]["name"]
                    right = self._fleet[router].names.index(name) in fault.features
                    blamed = Text(name) if right else Text(f"{name} (wrong)", "red")
            table.add_row(router, fault.what, f"poll {fault.row}", found, blamed, state)
        return table

    def verdict(self, polls_done: int) -> str:
        arl, observations = Config().arl, polls_done * len(self._fleet)
        repeats = f" Late or repeated alarms: {self._repeats}." if self._repeats else ""
        return (
            f"Found {len(self._found)} of {len(self._reached(polls_done))} planted faults.{repeats}"
            f"\nFalse alarms: {self._false_alarms} in {observations:,} observations; "
            f"arl={arl:.0f} allows {observations / arl:.1f} on average."
        )

    def _reached(self, polls_done: int) -> dict[str, Planted]:
        return {
            router: fault
            for router, fault in self._faults.items()
            if fault.row < polls_done or router in self._found
        }


def _line(verdict: str, style: str, router: str, poll: int, detail: Text) -> Text:
    return Text.assemble((f"{verdict:<11}", style), f" {router}  poll {poll:<4} ", detail)
