"""CPU per message of the whole process, client threads included, once the models are warm."""

import signal
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.service.rig import WARM_ROUNDS, Fleet, Rig, Row, figures_after
from mousse_core import Bank, Config

ENTITIES = 10_000
ROUNDS = 60


def json_in(rig: Rig) -> Iterator[Row]:
    fleet = Fleet(rig.kafka)
    ours = _service_cost(rig, fleet, arrow=False)
    for baseline, title in [("stock", "Stock connectors"), ("bare", "Consume and decode")]:
        command = [sys.executable, "-m", "benchmarks.service.baselines", baseline]
        command += [rig.kafka.address, fleet.topic, str(WARM_ROUNDS * ENTITIES)]
        theirs = float(subprocess.check_output([*command, str(ROUNDS * ENTITIES)]))
        yield "JSON in, CPU per message", f"{ours:.1f} µs", title, f"{theirs:.1f} µs", ours / theirs


def arrow_in(rig: Rig) -> Iterator[Row]:
    ours = _service_cost(rig, Fleet(rig.kafka), arrow=True)
    fleet, bank, slots = Fleet(rig.kafka), Bank(Config()), np.arange(ENTITIES)
    spent = []
    for _ in range(WARM_ROUNDS + ROUNDS):
        values = fleet.observe(ENTITIES)
        start = time.process_time()
        bank.update(slots, values)
        spent.append(time.process_time() - start)
    alone = sum(spent[WARM_ROUNDS:]) / (ROUNDS * ENTITIES) * 1e6
    yield "Arrow in, CPU per row", f"{ours:.1f} µs", "The bank", f"{alone:.1f} µs", ours / alone


def _service_cost(rig: Rig, fleet: Fleet, arrow: bool) -> float:
    """Over a backlog, as the baselines have it. Snapshots are measured apart."""
    fleet.send_rounds(ENTITIES, WARM_ROUNDS, arrow)
    with rig.service(fleet.topic) as service:
        run = service.start(delivery_snapshot_seconds=3600)
        before = figures_after(run, WARM_ROUNDS * ENTITIES)
        run.process.send_signal(signal.SIGSTOP)
        fleet.send_rounds(ENTITIES, ROUNDS, arrow)
        run.process.send_signal(signal.SIGCONT)
        after = figures_after(run, (WARM_ROUNDS + ROUNDS) * ENTITIES)
    seconds: float = after["process_cpu_seconds_total"] - before["process_cpu_seconds_total"]
    return seconds / (ROUNDS * ENTITIES) * 1e6
