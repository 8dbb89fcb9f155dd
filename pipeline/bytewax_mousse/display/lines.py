"""Output records as lines for a person to read."""

from collections.abc import Mapping
from typing import Any

from rich.text import Text

from bytewax_mousse.display.sentences import (
    LONGEST_NAME,
    amount,
    amounts,
    relation_words,
    what_happened,
    without_mirrors,
)
from mousse_connectors.printable import safe

Record = Mapping[str, Any]

_BAND_STYLES = {"minor": "yellow", "major": "red", "critical": "bold red"}
_AGAINST = {"erratic": "erratic around {}", "calendar": "usually {} at this time"}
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


def incident_line(incident: Record) -> Text:
    state = f"{incident['state']}{', muted' * incident['muted']} ({incident['band']})"
    return Text.assemble(
        _subject(incident),
        (safe(state), incident_style(incident)),
        f" since #{incident['onset_seq']}  {what_happened(dict(incident), most=3)}",
    )


def incident_style(incident: Record) -> str:
    if incident["state"] != "open" or incident["muted"]:
        return "green" if incident["state"] == "recovered" else "dim"
    return _BAND_STYLES.get(incident["band"], "")


def reject_line(reject: Record) -> Text:
    key, value = (reject[field] or b"" for field in ("key", "value"))
    return Text.assemble(
        f"{safe(reject['topic'])}:{reject['partition']}@{reject['offset']}  ",
        (safe(reject["reason"]), "yellow"),
        (f"  key={safe(key, LONGEST_NAME)}  value={safe(value, LONGEST_NAME)}", "dim"),
    )


def moved_features(change: Record, most: int) -> Text:
    if change.get("counts"):
        return Text(what_happened(dict(change), most))
    partners = {each["feature"]: each["partners"] for each in change.get("relations") or ()}
    return Text(", ").join(
        Text(relation_words(each, partners[each["name"]]))
        if each["name"] in partners
        else _moved(each, change.get("kind", ""))
        for each in without_mirrors(change["features"], partners)[:most]
    )


def _moved(feature: Record, kind: str) -> Text:
    name = safe(feature["name"], LONGEST_NAME)
    if feature["observed"] is None:
        return Text(name, "cyan")
    if kind == "frozen":
        return Text.assemble((name, "cyan"), f" frozen at {amount(feature['observed'])}")
    observed, expected = amounts(feature["observed"], feature["expected"])
    against = _AGAINST.get(kind, "expected {}").format(expected)
    return Text.assemble((name, "cyan"), f" {observed}", (f" ({against})", "dim"))


def _subject(record: Record) -> Text:
    time = f"{record['time']:%Y-%m-%d %H:%M:%S}Z  " if record["time"] else ""
    entity = safe(record["entity"], LONGEST_NAME)
    return Text.assemble((time, "dim"), (entity, "bold"), f"  #{record['seq']:<5} ")
