"""Where the commands print. Results go to `out`; all else goes to `err`, so that pipes stay clean.

Neither console reads markup or emoji codes in a string: style with `style=` or `rich.text.Text`.
Text that came from a message or a file goes through `safe` first.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from mousse_connectors.printable import safe


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Leave `mousse ... | head` to the command frame; Rich alone would exit with status 1."""
        raise BrokenPipeError


out = _Console(markup=False, emoji=False, highlight=False)
err = _Console(markup=False, emoji=False, highlight=False, stderr=True)
_recordings: list[list[str]] = []


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    _say("", "", message)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Yield a list that collects the warnings of the block, which are still printed."""
    warnings: list[str] = []
    _recordings.append(warnings)
    try:
        yield warnings
    finally:
        _recordings.pop()


def warn(message: str) -> None:
    for warnings in _recordings:
        warnings.append(message)
    _say("warning: ", "bold yellow", message)


def fail(message: str) -> None:
    """Print an error. Commands raise `UsageError` or `RunError`, and the frame calls this."""
    _say("error: ", "bold red", message)


def _say(label: str, style: str, message: str) -> None:
    lines = "\n".join(safe(line) for line in message.split("\n"))
    err.print(Text.assemble((label, style), lines), soft_wrap=True)
