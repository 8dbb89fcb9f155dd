"""A progress bar over an input, on stderr, and only if that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rich import progress

from bytewax_mousse.display import terminal
from mousse_connectors.batches import Batch


class OpenInput(Protocol):
    """A file, or a span of Kafka. `first` is the first of the `batches`, for a look ahead."""

    first: Batch

    def batches(self) -> Iterator[Batch]: ...

    def progress(self) -> float | None: ...


@contextmanager
def batches_with_progress(file: OpenInput, printing: bool = False) -> Iterator[Iterator[Batch]]:
    """Give the batches, and show a progress bar while they are read.

    Set `printing` if results go to stdout meanwhile, where they would run into the bar.
    """
    bar = progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[records]:,} records"),
        progress.TimeRemainingColumn(),
        console=terminal.err,
        transient=True,
        redirect_stdout=False,
        disable=not terminal.err.is_terminal or (printing and sys.stdout.isatty()),
    )
    task = bar.add_task("", total=None if file.progress() is None else 1, records=0)

    def batches() -> Iterator[Batch]:
        records = 0
        for batch in file.batches():
            records += len(batch)
            bar.update(task, completed=file.progress(), records=records)
            yield batch

    with bar:
        yield batches()
