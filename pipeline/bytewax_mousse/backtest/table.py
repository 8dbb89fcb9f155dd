"""Changes as a table for a person, printed a page at a time so that any number of them fit."""

from typing import Any

import pyarrow as pa
from rich.cells import cell_len
from rich.text import Text

from bytewax_mousse.display import terminal
from bytewax_mousse.display.lines import moved_features
from mousse_connectors.printable import safe

_PAGE_ROWS = 1000
_STYLES = {"entity": "bold", "time": "dim", "row": "", "onset": "", "kind": "red", "score": ""}
_NUMERIC = ("row", "onset", "score")
_YEAR_1973 = 10**17  # An earlier "time" is a row number or an elapsed time, and no date.


class ChangeTable:
    def __init__(self) -> None:
        self._rows: list[tuple[dict[str, str], Text]] = []

    def add(self, changes: pa.RecordBatch) -> None:
        instants = changes["time"].cast(pa.int64()).to_pylist()
        clocks = changes["time"].cast(pa.timestamp("ns")).cast(pa.string()).to_pylist()
        records = changes.drop_columns(["time", "onset_time"]).to_pylist()
        for change, instant, clock in zip(records, instants, clocks, strict=True):
            self._rows.append((_cells(change, _time(instant, clock)), moved_features(change, 3)))
        if len(self._rows) >= _PAGE_ROWS:
            self.flush()

    def flush(self) -> None:
        if not self._rows:
            return
        widths = {
            name: max(len(name), widest)
            for name in _STYLES
            if (widest := max(cell_len(cells[name]) for cells, _ in self._rows))
        }
        titles = _line({name: name for name in widths}, widths, Text("features")).plain
        lines = [_line(cells, widths, features) for cells, features in self._rows]
        terminal.out.print(Text(titles, "bold"), *lines, sep="\n", soft_wrap=True)
        self._rows.clear()


def _cells(change: dict[str, Any], time: str) -> dict[str, str]:
    return {
        "entity": safe(change["entity"], 60),
        "time": time,
        "row": str(change["seq"]),
        "onset": str(change["onset_seq"]),
        "kind": change["kind"],
        "score": f"{change['score']:.3g}",
    }


def _time(instant: int | None, clock: str) -> str:
    if instant is None:
        return ""
    return f"{instant / 1e9:.10g}" if abs(instant) < _YEAR_1973 else f"{clock[:19]}Z"


def _line(cells: dict[str, str], widths: dict[str, int], features: Text) -> Text:
    line = Text()
    for name, width in widths.items():
        gap = " " * (width - cell_len(cells[name]))
        line.append(gap + cells[name] if name in _NUMERIC else cells[name] + gap, _STYLES[name])
        line.append("  ")
    return line + features
