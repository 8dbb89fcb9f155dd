"""`mousse`, but it sends itself SIGKILL at an aimed moment. SABOTAGE is `moment:count`.

The aim is taken by wrapping methods from outside: the product has no hooks for tests.
"""

import itertools
import os
import signal
import sys
import threading

from bytewax_mousse.cli.app import main
from bytewax_mousse.dataflow.logic import PartitionLogic
from bytewax_mousse.storage.snapshots import ModelFiles
from mousse_connectors.kafka import CheckedProducer
from mousse_connectors.kafka.sink import PartitionWriter
from mousse_connectors.kafka.source import PartitionLog
from mousse_connectors.kafka.transactions import Committer


def die(*_):
    print("sabotage", file=sys.stderr, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)


def after(owner, method, count, act=die, when=lambda result: True):
    original, calls = getattr(owner, method), itertools.count(1)

    def wrapped(self, *arguments):
        result = original(self, *arguments)
        if when(result) and next(calls) == count:
            act(self, result)
        return result

    setattr(owner, method, wrapped)


def tear_file(files, models):
    os.truncate(files.folder / models.file, 1000)
    die()


def save_models_before_output(_):
    """No commit gets through, and the end comes when the epoch's models are on disk."""
    Committer.commit = lambda *_: threading.Event().wait()
    PartitionWriter.snapshot = die


def withhold_input(count):
    """Let `count` epochs pass in which no model is touched."""
    PartitionLog.next_batch = lambda self: []
    after(PartitionLog, "snapshot", count)


MOMENTS = {
    "written-not-committed": lambda count: after(CheckedProducer, "flush", count),
    "just-committed": lambda count: after(Committer, "commit", count),
    "writing-models": lambda count: after(
        ModelFiles, "save", 1 + count % 2, tear_file, lambda models: models.file
    ),
    "models-taken": lambda count: after(PartitionLogic, "snapshot", count),
    "sink-snapshot": lambda count: after(PartitionWriter, "snapshot", count),
    "writing-database": lambda count: after(
        PartitionWriter, "snapshot", 6, lambda *_: threading.Timer(count / 1000, die).start()
    ),
    "models-before-output": save_models_before_output,
    "idle-epochs": withhold_input,
}

if __name__ == "__main__":
    moment, count = os.environ["SABOTAGE"].split(":")
    MOMENTS[moment](int(count))
    main()
