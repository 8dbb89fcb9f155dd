"""Saves the operator's state as the installed release does: `python save_state.py FOLDER`.

The run ends while "broken" has an open incident and "serviced" is in a maintenance window.
"""

import sqlite3
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import TestingSink, TestingSource, cluster_main, run_main

from bytewax_mousse import detect

START, SAVED, ROWS = 1_700_000_400, 230, 400
WINDOW = {"entities": "serviced", "start": "2023-11-14T22:55:00Z", "end": "2023-11-14T23:02:00Z"}
SETTINGS = {"arl": 1_000_000, "incidents": {"maintenance": [WINDOW]}}


def items():
    values = np.random.default_rng(0).normal(50, 1, (4, ROWS, 3))
    values[0, 220:260, 1] += 30  # Broken.
    values[1, 215:245] += 1000  # Serviced, from row 210 to row 252.
    values[1:, 300:, 2] += 30
    for row in range(ROWS):
        for key, own in zip(("broken", "serviced", "later"), values[:, row].tolist(), strict=False):
            # The features join in an order that is not that of their names.
            named = dict(zip("xyz", own, strict=True)) | {"time": START + 10 * row}
            yield key, {name: x for name, x in named.items() if row or name != "x"}
        yield "vector", values[3, row].tolist()


def run(folder, items, workers=1, **settings):
    flow, found = Dataflow("plant"), {}
    streams = detect("mousse", op.input("in", flow, TestingSource(items, 100)), **settings)
    for name in ("residuals", "changes", "incidents"):
        if hasattr(streams, name):
            op.output(name, getattr(streams, name), TestingSink(found.setdefault(name, [])))
    recovery = RecoveryConfig(folder)
    if workers == 1:
        run_main(flow, epoch_interval=timedelta(hours=1), recovery_config=recovery)
    else:
        cluster_main(flow, [], 0, recovery_config=recovery, worker_count_per_proc=workers)
    return {name: [record for _, record in pairs] for name, pairs in found.items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    init_db_dir(folder, 1)
    settings = {"arl": SETTINGS["arl"]} if folder.name == "0.1.0" else SETTINGS
    print(run(folder, [*items()][: 4 * SAVED], **settings).get("incidents"))
    with closing(sqlite3.connect(folder / "part-0.sqlite3")) as database:
        database.executescript("PRAGMA journal_mode = DELETE; VACUUM")
