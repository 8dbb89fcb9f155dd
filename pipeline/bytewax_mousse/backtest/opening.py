"""Opens what a backtest reads, and fits the settings to it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from msgspec.structs import replace

from bytewax_mousse.advice.suggestions import suggest_tags
from bytewax_mousse.backtest import shards
from bytewax_mousse.backtest.input_file import completed, open_input, sample
from bytewax_mousse.backtest.input_topic import OpenTopics, Span
from bytewax_mousse.backtest.run import BacktestPlan
from bytewax_mousse.display import terminal
from bytewax_mousse.display.progress import OpenInput
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch
from mousse_connectors.files.findings import Findings
from mousse_connectors.printable import safe


@contextmanager
def open_backtest(
    source: Path | Span, settings: Settings, findings: Findings
) -> Iterator[tuple[OpenInput, BacktestPlan]]:
    """A file, or a span of the settings' topics. Each change to the settings gets a note."""
    views, workers = settings.by_view(), settings.cluster.workers
    if isinstance(source, Span):
        if workers > 1:
            terminal.note("One worker does all the work: the partitions are read in turn.")
        with closing(OpenTopics(settings, source)) as topics:
            yield topics, BacktestPlan(views, is_topic=True)
        return
    with open_input(source, settings, findings) as (file, mapping):
        first = sample(file.first)
        mappings = {n: _with_tags(completed(v.input, mapping), first) for n, v in views.items()}
        views = {name: replace(view, input=mappings[name]) for name, view in views.items()}
        if workers > 1 and (reason := shards.why_not_shardable(first, [*mappings.values()])):
            terminal.note(f"One worker does all the work: {reason}.")
            workers = 1
        yield file, BacktestPlan(views, workers)


def _with_tags(mapping: InputSettings, first: Batch) -> InputSettings:
    sampled = (mapping.bucket or mapping.counters) and not mapping.events
    if sampled and not mapping.tags and (tags := suggest_tags(first, mapping)):
        flags = " ".join(f"--tag {safe(tag)}" for tag in tags)
        terminal.note(f"An entity has several rows at one time, so this run adds {flags}")
        return replace(mapping, tags=tags)
    return mapping
