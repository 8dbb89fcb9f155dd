"""Prints a backtest's summary to stderr: the role of each column, the totals and the score."""

import shlex
from collections import Counter
from collections.abc import Iterator
from heapq import nsmallest
from statistics import median

import pyarrow as pa
from msgspec.structs import replace
from rich.table import Table

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.advice.roles import explained
from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.backtest.input_file import listing
from bytewax_mousse.backtest.labels import Labels
from bytewax_mousse.display import terminal
from bytewax_mousse.display.durations import duration
from bytewax_mousse.pages.report import Trial
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch
from mousse_connectors.printable import safe

_MOST_NAMED = 5
_MOST_FLAGS = 30
_FLAGS = {
    "entity": "--entity",
    "tags": "--tag",
    "bucket": "--bucket",
    "counters": "--counter",
    "gauges": "--gauge",
    "counts": "--count",
    "hold": "--hold",
    "ignore": "--ignore",
}


def counted(count: float, one: str, many: str = "") -> str:
    return f"{count:,.15g} {one if count == 1 else many or one + 's'}"


class RejectCounts:
    """Counts the rejects by reason, and keeps the first example of each."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, rejects: pa.RecordBatch, is_topic: bool = False) -> None:
        for reject in rejects.select(["topic", "partition", "offset", "reason"]).to_pylist():
            phrase = reject["reason"].partition(":")[0]
            self._counts[phrase] += 1
            if phrase not in self._first:
                fix = "; give the file's --encoding" * (phrase == "not UTF-8")
                place = f"record {reject['offset'] + 1:,}"
                if is_topic:
                    place, fix = "{topic}:{partition} offset {offset}".format(**reject), ""
                self._first[phrase] = f"{place}: {reject['reason']}{fix}"

    def total(self) -> int:
        return self._counts.total()

    def lines(self) -> Iterator[str]:
        for phrase, count in self._counts.most_common():
            yield f"{count:,} rejected, first at {safe(self._first[phrase])}"


def print_layout(processors: list[AdvisedProcessor], mapping: InputSettings) -> None:
    layouts = [processor.layout() for processor in processors]

    def taken(role: str) -> list[str]:
        names = (name for layout in layouts for name in getattr(layout, role))
        return [safe(name, 60) for name in dict.fromkeys(names)]

    features = taken("features")
    used = set(features)  # One shard may see only gaps where another sees numbers.
    left_out = [name for name in taken("left_out") if name not in used]
    reasons = {safe(name, 60): why for each in processors for name, why in each.reasons().items()}
    single = f"no column, so all is one entity, {safe(mapping.default_entity)}"
    in_order = "no column, so the order of the rows"
    lines = {
        "Entity": listing(taken("entity")) or ("not found" if mapping.entity else single),
        "Time": listing(taken("time")) or ("not found" if mapping.time else in_order),
        "Tags": listing(taken("tags")),
        "Counted" if mapping.has_counts else "States": listing(taken("categories")),
        "Features": f"{len(features):,}: {listing(features)}" if features else "none",
        "Left out": explained(left_out, reasons, listing),
    }
    for role, text in lines.items():
        if text:
            terminal.note(f"{role + ':':<10}{text}")


def print_totals(
    processors: list[AdvisedProcessor], changes: int, rejects: RejectCounts, arl: float
) -> None:
    stats = [processor.stats() for processor in processors]

    def total(name: str) -> int:
        return sum(getattr(each, name) for each in stats)

    for line in rejects.lines():
        terminal.warn(line)
    if total("warming"):
        _warn_of_warming(processors, total("warming"))
    _warn_of_silence(processors)
    entities = counted(total("warming") + total("live"), "entity", "entities")
    irregular = {
        "out_of_order": ("record", "records"),
        "late": ("record", "records"),
        "expired": ("entity", "entities"),
        "evicted": ("entity", "entities"),
    }
    remarks = "".join(
        f"; {counted(total(name), *nouns)} {name.replace('_', ' ')}"
        for name, nouns in irregular.items()
        if total(name)
    )
    terminal.note(
        f"{counted(changes, 'change')} in {counted(total('observations'), 'observation')} "
        f"of {entities}, at arl {arl:,.0f}{remarks}."
    )


def print_advice(first: Batch, mapping: InputSettings) -> None:
    """Print the flags that the file's first records seem to call for, ready to paste."""
    changes, _ = suggest([first], replace(mapping, default_entity=None))
    flags = [
        f"{_FLAGS[setting]} {shlex.quote(safe(value))}"
        for setting, values in changes.items()
        for value in ([values] if isinstance(values, str) else values)
        if setting in _FLAGS and value not in (getattr(mapping, setting) or ())
    ]
    if 0 < len(flags) <= _MOST_FLAGS:
        terminal.note(f"This file may read better with: {' '.join(flags)}")


def _warn_of_warming(processors: list[AdvisedProcessor], count: int) -> None:
    warming = (each for processor in processors for each in processor.entities() if each.warming)
    named = ", ".join(
        f"{safe(each.name, 40)} ({each.seen} of {each.warmup_rows} rows)"
        for each in nsmallest(_MOST_NAMED, warming, key=lambda each: each.name)
    )
    more = f" and {count - _MOST_NAMED:,} more" * (count > _MOST_NAMED)
    terminal.warn(
        f"{counted(count, 'entity', 'entities')} never finished warming up: {named}{more}"
    )


def _warn_of_silence(processors: list[AdvisedProcessor]) -> None:
    end = max(processor.liveness.cadence.now for processor in processors)
    silent = sorted(each for processor in processors for each in processor.liveness.silent(end))
    named = ", ".join(
        f"{safe(each.name, 40)} ({duration(1000 * each.seconds)} before the end)"
        for each in silent[:_MOST_NAMED]
    )
    more = f" and {len(silent) - _MOST_NAMED:,} more" * (len(silent) > _MOST_NAMED)
    if silent:
        terminal.warn(
            f"{counted(len(silent), 'entity', 'entities')} stopped reporting: {named}{more}"
        )


def print_trials(trials: list[Trial], arl: float) -> None:
    table = Table(box=None, pad_edge=False)
    for title in ("arl", "changes", "incidents", "pages a day"):
        table.add_column(title, justify="right")
    for tried, changes, incidents, pages, _ in trials:
        cells = f"{tried:,.0f}", f"{changes:,}", f"{incidents:,}"
        rate = "-" if pages is None else f"{pages:,.2f}"
        table.add_row(*cells, rate, style="bold" if tried == arl else "")
    terminal.err.print()
    terminal.err.print(table)


def print_score(labels: Labels, arl: float, trials: list[float]) -> None:
    for warning in labels.warnings():
        terminal.warn(warning)
    table = Table(box=None, pad_edge=False)
    for title in ("arl", "caught", "false alarms", "quiet rows per false", "median delay", "F1"):
        table.add_column(title, justify="right")
    for tried in sorted({arl, *trials}):
        score = labels.score(tried)
        table.add_row(
            f"{tried:,.0f}",
            f"{score.caught} of {score.incidents}",
            f"{score.false_alarms:,}",
            f"{score.quiet_rows / score.false_alarms:,.0f}"
            if score.false_alarms
            else f"over {score.quiet_rows:,}",
            counted(median(score.delays), "row") if score.delays else "-",
            f"{score.f1:.2f}",
            style="bold" if trials and tried == arl else "",
        )
    terminal.err.print()
    terminal.err.print(table)
    if missed := labels.missed(arl):
        spans = [f"{safe(entity, 40)} #{incident.start}" for entity, incident in missed]
        terminal.note(f"Missed at arl {arl:,.0f}: {listing(spans)}")
    if not trials:
        terminal.note(
            "A lower arl catches more, and a higher one is quieter. To compare in one pass, add "
            f"--try-arl {max(arl / 10, 2):.0f} --try-arl {arl * 10:.0f}"
        )
