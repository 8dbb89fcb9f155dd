"""The frame of the `mousse` command: it finds the subcommand and turns failures into exit statuses.

Subcommand NAME is the attribute `command` of the module `cli.NAME`. Only the one asked for is
imported, so that `mousse --help` waits for neither Arrow nor the compiler.
"""

import io
import os
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from bytewax_mousse.display import terminal
from bytewax_mousse.errors import RunError, UsageError
from mousse_connectors.errors import InputError, TransportError

COMMANDS = {
    "demo": "Watch simulated routers or payments go through Kafka and the real dataflow.",
    "detect": "Find the changes in a file, exactly as the service would.",
    "explain": "Say why there was, or was not, an alarm at some time in a file.",
    "run": "Run the service: Kafka topics in; incidents, changes and residuals out.",
    "notify": "Page for open incidents, through Alertmanager or a webhook.",
    "mute": "Page nobody for some entities, for a while.",
    "unmute": "End a mute early.",
    "accept": "End an incident, and take its present level as normal.",
    "check": "Try the settings, the connection and sample messages.",
    "produce": "Replay a file into a Kafka topic.",
    "tail": "Print an output topic readably.",
    "dashboard": "Serve a live page over the output topics.",
    "state": "Inspect or reset the saved state.",
}

_DONE, _FAILED, _BAD_USAGE = 0, 1, 2
_CONTEXT: dict[str, Any] = {"help_option_names": ["-h", "--help"]}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Always ends in `SystemExit`."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name must not fail in any locale.
    try:
        command = typer.main.get_command(_app(arguments))
        _tidy_help(command)
        command.main(arguments or ["--help"], prog_name="mousse")
    except (Exception, SystemExit) as error:
        _exit_for(error)
        raise


def _app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode="markdown",
        context_settings=_CONTEXT,
        epilog="Exit status: 0 done, 1 failed while running, 2 bad usage, settings or file.",
    )
    app.callback()(_root)
    wanted = next((word for word in arguments if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        if name != wanted:
            app.command(name, help=summary)(lambda: None)  # Listed, never called.
            continue
        command = import_module(f"bytewax_mousse.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, short_help=summary)
        else:
            app.command(name, short_help=summary)(command)
    return app


def _tidy_help(command: Any) -> None:
    """Typer writes `<bool>` beside a flag, as if it took a value."""
    for parameter in command.get_params(typer.Context(command, **_CONTEXT)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _tidy_help(subcommand)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"bytewax-mousse {version('bytewax-mousse')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Tell when an entity starts to behave differently, and which of its metrics did it.

    Start with `mousse demo`, or with `mousse detect FILE` on data of your own.
    """


def _exit_for(error: BaseException) -> None:
    """Exit if `error` is one that users can act on. Anything else is a bug, and keeps its trace."""
    for cause in _causes(error):
        if isinstance(cause, BrokenPipeError):
            # The reader has seen enough. Keep Python's last flush from failing too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            sys.exit(_DONE)
    if isinstance(error, SystemExit):
        return

    from mousse_core.state import StateError

    for cause in _causes(error):
        if isinstance(cause, UsageError | InputError):
            terminal.fail(str(cause))
            sys.exit(_BAD_USAGE)
        if isinstance(cause, RunError | TransportError | StateError | OSError):
            terminal.fail(str(cause))
            sys.exit(_FAILED)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Outermost first. Bytewax wraps what a step raises, and Typer wraps a broken pipe."""
    while error is not None:
        yield error
        error = error.__context__ if isinstance(error, SystemExit) else error.__cause__
