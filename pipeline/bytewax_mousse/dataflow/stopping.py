"""The two ways in which a process ends: drained and saved, or at once."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import NoReturn

from bytewax_mousse.errors import RunError, UsageError
from mousse_connectors.errors import InputError, TransportError
from mousse_core.state import StateError

log = logging.getLogger(__name__)

_exiting = threading.Lock()


class Drain(IntEnum):
    """Why the sources should end. The larger reason prevails."""

    NO = 0
    TO_RESTART = 1
    TO_EXIT = 2


class StopRequest:
    """A request to drain. Signals, peers and new partitions make it, and the sources obey it."""

    def __init__(self) -> None:
        self._restart = False
        self.exit_asked_at: float | None = None

    @property
    def drain(self) -> Drain:
        if self.exit_asked_at is not None:
            return Drain.TO_EXIT
        return Drain.TO_RESTART if self._restart else Drain.NO

    def ask(self, drain: Drain) -> None:
        if drain == Drain.TO_RESTART:
            self._restart = True
        elif self.exit_asked_at is None:
            self.exit_asked_at = time.monotonic()

    def restarted(self) -> None:
        self._restart = False

    def on_signals(self) -> None:
        """Drain on SIGTERM and Ctrl-C. A second Ctrl-C does not wait. Call on the main thread."""

        def handle(number: int, _: object) -> None:
            if number == signal.SIGINT and self.drain == Drain.TO_EXIT:
                halt(RunError("interrupted; the next start replays from the last snapshot"))
            self.ask(Drain.TO_EXIT)

        signal.signal(signal.SIGTERM, handle)
        signal.signal(signal.SIGINT, handle)


def exit_now(status: int) -> NoReturn:
    """End the process from any thread. Python's own exit is unsafe while Rust's threads run."""
    sys.stderr.flush()
    os._exit(status)


def halt(error: BaseException) -> NoReturn:
    """Log the error and end the process at once. Recovery treats that like any crash.

    An exception that reached Bytewax would print as a Rust panic instead.
    """
    with _exiting:  # The first error is the cause; others wait here for the end.
        expected = (UsageError, InputError, RunError, TransportError, StateError, OSError)
        if isinstance(error, expected):
            log.error("%s", error)
        else:
            log.error("stopped by an unexpected error", exc_info=error)
        exit_now(2 if isinstance(error, UsageError | InputError) else 1)


@contextmanager
def halting() -> Iterator[None]:
    """`halt` on any error but the `StopIteration` that ends a source."""
    try:
        yield
    except StopIteration:
        raise
    except Exception as error:
        halt(error)
