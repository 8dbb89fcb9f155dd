"""Output records as lines for a person to read."""

from collections.abc import Mapping
from typing import Any

from rich.text import Text

from mousse_connectors.printable import safe

Record = Mapping[str, Any]

_LONGEST_NAME = 80
_STATUS_STYLES = {"alarm": "bold red", "ok": "", "warming": "dim", "sparse": "dim"}


def residual_line(residual: Record) -> Text:
    status = residual["status"]
    line = Text.assemble(_subject(residual), (f"{safe(status):<7}", _STATUS_STYLES.get(status, "")))
    if status != "warming":
        line.append(f"  residual {residual['residual']:<8.3g}")
        line.append(f" score {residual['score']:.2f}/{residual['threshold']:.2f}")
    return line.append(f"  observed {residual['observed']}")


def change_line(change: Record) -> Text:
    return Text.assemble(
        _subject(change),
        (safe(change["kind"]), "bold red"),
        f" since #{change['onset_seq']}  ",
        moved_features(change, most=3),
    )


def reject_line(reject: Record) -> Text:
    key, value = (reject[field] or b"" for field in ("key", "value"))
    return Text.assemble(
        f"{safe(reject['topic'])}:{reject['partition']}@{reject['offset']}  ",
        (safe(reject["reason"]), "yellow"),
        (f"  key={safe(key, _LONGEST_NAME)}  value={safe(value, _LONGEST_NAME)}", "dim"),
    )


def moved_features(change: Record, most: int) -> Text:
    return Text(", ").join(map(_moved, change["features"][:most]))


def _moved(feature: Record) -> Text:
    """With as many digits as it takes to tell observed from expected."""
    for digits in range(4, 17):
        observed, expected = (_amount(feature[key], digits) for key in ("observed", "expected"))
        if observed != expected or feature["observed"] == feature["expected"]:
            break
    name = safe(feature["name"], _LONGEST_NAME)
    return Text.assemble((name, "cyan"), f" {observed}", (f" (expected {expected})", "dim"))


def _subject(record: Record) -> Text:
    time = f"{record['time']:%Y-%m-%d %H:%M:%S}Z  " if record["time"] else ""
    entity = safe(record["entity"], _LONGEST_NAME)
    return Text.assemble((time, "dim"), (entity, "bold"), f"  #{record['seq']:<5} ")


def _amount(value: float | None, digits: int) -> str:
    if value is None:
        return "-"
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e3 * size:
            return f"{value / size:.{digits}g}{prefix}"
    return f"{value:.{digits}g}"
