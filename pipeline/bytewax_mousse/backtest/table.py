"""A backtest's incidents as a table for a person: by onset, with each group's together."""

import pyarrow as pa
from rich.cells import cell_len
from rich.text import Text

from bytewax_mousse.display import terminal
from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.last_rows import LastRows
from bytewax_mousse.display.lines import incident_style
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import amount, lasted, since, what_happened
from mousse_connectors.printable import safe

_COLUMNS = ("entity", "since", "row", "lasted", "state", "severity")
_NUMERIC = ("row", "lasted", "severity")


class IncidentTable:
    def __init__(self) -> None:
        self._incident_index = IncidentIndex()
        self._last_rows = LastRows()

    def add(self, incidents: pa.RecordBatch, residuals: pa.RecordBatch) -> None:
        self._last_rows.add(self._incident_index.add(incidents), residuals)

    def print(self, entities: int) -> None:
        cells = {name: self._cells(each) for name, each in self._incident_index.incidents.items()}
        if not cells:
            return
        widths = {
            name: max(len(name), widest)
            for name in _COLUMNS
            if (widest := max(cell_len(row[name]) for row in cells.values()))
        }
        lines = [Text(_line({name: name for name in widths}, widths, "").plain + "what", "bold")]
        for group in self._incident_index.groups():
            members = sorted(group.members.values(), key=lambda each: -each["severity"])
            if len(members) > 1:
                lines += [Text(), Text(group.title(entities), "bold")]
            for each in members:
                line = _line(cells[each["id"]], widths, incident_style(each))
                lines.append(line.append(what_happened(each, most=3)))
            lines += [Text()] * (len(members) > 1)
        terminal.out.print(*lines, sep="\n", soft_wrap=True)

    def _cells(self, incident: Json) -> dict[str, str]:
        onset = since(incident)
        return {
            "entity": safe(incident["entity"], 60),
            "since": onset.replace(" UTC", "Z") if onset.endswith("UTC") else "",
            "row": str(incident["onset_seq"]),
            "lasted": lasted(incident, self._last_rows.of(incident)),
            "state": incident["state"] + ", muted" * incident["muted"],
            "severity": f"{amount(incident['severity'], 3)} {incident['band']:<8}",
        }


def _line(cells: dict[str, str], widths: dict[str, int], style: str) -> Text:
    styles, line = {"entity": "bold", "since": "dim", "state": style, "severity": style}, Text()
    for name, width in widths.items():
        gap = " " * (width - cell_len(cells[name]))
        line.append(gap + cells[name] if name in _NUMERIC else cells[name] + gap, styles.get(name))
        line.append("  ")
    return line
