"""Rewrites the reference in settings.md from the settings' types: python docs/make_settings.py"""

import json
from itertools import groupby
from pathlib import Path

from msgspec import inspect

from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.catalogue import Setting, catalogue

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- The rest is written by make_settings.py. -->\n"

_TYPES = {
    inspect.BoolType: "boolean",
    inspect.IntType: "integer",
    inspect.FloatType: "number",
    inspect.StrType: "text",
    inspect.VarTupleType: "list",
    inspect.DictType: "table",
}

_INTRODUCTIONS = {
    "": "These go at the top of the file, before any table.",
    "detector": "Most users set only [`arl`](choosing-arl.md). [How it works](how-it-works.md) "
    "and\n[the paper's method](paper.md) explain the others.",
    "input": "These say how messages become observations. See [inputs](inputs.md), "
    "[buckets](buckets.md) and\n[missing data](missing-data.md).",
    "calendar": "These configure [the calendar](calendar.md), the forecast of daily and weekly "
    "cycles.",
    "incidents": "These say when an [incident](incidents.md) ends, and when it is muted.",
    "file": "These override what is detected from a file. See [file formats](file-formats.md).",
    "output": "These say what the [output topics](outputs.md) hold.",
    "delivery": "These say how the service reads, commits and saves. See "
    "[operating](operating.md) and\n[state and recovery](state.md).",
    "cluster": "These share the work among threads and processes. See [scaling](scaling.md).",
    "metrics": "These configure the HTTP server for [monitoring](operating.md#monitoring).",
    "notify": "These configure [the notifier](paging.md).",
}


def page() -> str:
    """The page as it should be."""
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    by_table = groupby(catalogue(Settings).values(), lambda each: each.name.rpartition(".")[0])
    for table, settings in by_table:
        lines.append(f"### [{table}]\n" if table else "### Top level\n")
        lines.append(f"{_INTRODUCTIONS[table]}\n")
        lines += ["| Setting | Takes | Default | Meaning |", "|---|---|---|---|"]
        lines += [*map(_row, settings), ""]
    return "\n".join(lines)


def _row(setting: Setting) -> str:
    takes = [f"`{choice}`" for choice in setting.choices]
    takes = takes or [_TYPES[type(kind)] for kind in setting.types]
    unset = setting.default in (None, "", (), {})
    default = "" if unset else f"`{json.dumps(setting.default)}`"
    short = "".join(f" `{variable}` also sets it." for variable in setting.variables[1:])
    cells = [f"`{setting.name.rpartition('.')[2]}`", ", ".join(takes), default]
    return f"| {' | '.join(cells)} | {setting.description}{short} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
