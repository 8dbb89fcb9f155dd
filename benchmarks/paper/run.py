"""What every experiment is given: where to read and draw, and how hard to try."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1,
}
_PANEL_INCHES = (3.2, 2.2)


@dataclass(frozen=True)
class Run:
    data: Path | None
    figures: Path
    trials: int

    @contextmanager
    def figure(self, name: str, rows: int, columns: int, **options: Any) -> Iterator[Any]:
        """A grid of axes, saved as `name`.png on leaving."""
        with matplotlib.rc_context(_STYLE):
            size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
            figure = Figure(size, layout="constrained")
            yield figure.subplots(rows, columns, **options)
            figure.savefig(self.figures / f"{name}.png", dpi=90)
