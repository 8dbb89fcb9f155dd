"""`mousse`, but it kills or stops itself at a chosen moment. CRASH_AT is `moment:count`.

The fault is injected by wrapping methods from outside: the product has no hooks for tests.
"""

import itertools
import os
import signal
import sys
import threading

from bytewax_mousse.cli.app import main
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.storage.changelog import Changelog
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import SnapshotStore
from mousse_connectors.kafka.state_topic import ChangelogClient
from mousse_connectors.kafka.transactions import Committer
from mousse_core import Bank


def die(*_):
    print("injected fault", file=sys.stderr, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)


def freeze():
    print("injected fault", file=sys.stderr, flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)


def after(owner, method, count, act=die):
    original, calls = getattr(owner, method), itertools.count(1)

    def wrapped(self, *arguments, **options):
        result = original(self, *arguments, **options)
        if next(calls) == count:
            act()
        return result

    setattr(owner, method, wrapped)


def among_records(owner, method, place, count, act=die):
    """When the method, whose argument in `place` is records, has taken `count` in all."""
    original, taken = getattr(owner, method), itertools.count(1)

    def counting(records):
        for record in records:
            yield record
            if next(taken) == count:
                act()

    def wrapped(self, *arguments, **options):
        arguments = [*arguments[:place], counting(arguments[place]), *arguments[place + 1 :]]
        return original(self, *arguments, **options)

    setattr(owner, method, wrapped)


def among_copied(count, act=die):
    among_records(Changelog, "_counting", 1, count, act)


def soon(milliseconds):
    return lambda: threading.Timer(milliseconds / 1000, die).start()


def after_output(count):
    Committer.renew = lambda _: None  # It would count, and when it comes depends on the load.
    after(Committer, "commit", count)


def hold_back_output(_):
    """No commit gets through, and the end comes well after a snapshot has begun."""
    Committer.commit = lambda *_: threading.Event().wait()
    after(Bank, "spill", 1, soon(2000))


MOMENTS = {
    "written-not-committed": lambda count: after(Committer, "_send_offsets", count),
    "just-committed": after_output,
    "letting-go": lambda count: after(Bank, "spill", count),
    "writing-store": lambda count: among_records(SnapshotStore, "take", 1, 37 * count + 1),
    "around-store-commit": lambda count: among_records(SnapshotStore, "take", 1, 200, soon(count)),
    "store-written": lambda count: after(SnapshotStore, "take", count),
    "copying": lambda count: among_copied(37 * count),
    "around-copy-commit": lambda count: among_copied(200, soon(5 * count)),
    "copied": lambda count: after(ChangelogClient, "publish", count),
    "adopted": lambda count: after(StateFolder, "adopt", count),
    "frozen-at-start": lambda count: after(Health, "starting", count, freeze),
    "models-before-output": hold_back_output,
}

if __name__ == "__main__":
    moment, count = os.environ["CRASH_AT"].split(":")
    MOMENTS[moment](int(count))
    main()
