"""Throughput. CPU is the whole process's, client threads included, once the models are warm."""

import signal
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.service.rig import NAMES, PARTITIONS, WARM_ROUNDS, Fleet, Rig, Row, figures_after
from mousse_core import Bank, Config

ENTITIES = 10_000
ROUNDS = 60
TURNS = 3
BASELINES = {
    "bare": "Consume and decode",
    "stock": "Stock connectors",
    "own": "The operator, after a step",
    "own_dicts": "The operator, after a step that decodes",
}
FILE_ENTITIES, FILE_ROUNDS = 1000, 2000


def json_in(rig: Rig) -> Iterator[Row]:
    """Each takes its turn a few times and its least cost counts, since a machine's speed varies."""
    costs: dict[str, list[float]] = defaultdict(list)
    for _ in range(TURNS):
        fleet = Fleet(rig.kafka)
        costs["Ours"].append(_service_cost(rig, fleet, arrow=False))
        if rig.earlier:
            earlier = _service_cost(rig, Fleet(rig.kafka), arrow=False, checkout=rig.earlier)
            costs["The earlier release"].append(earlier)
        for baseline, title in BASELINES.items():
            command = [sys.executable, "-m", "benchmarks.service.baselines", baseline]
            command += [rig.kafka.address, fleet.topic, str(WARM_ROUNDS * ENTITIES)]
            costs[title].append(float(subprocess.check_output([*command, str(ROUNDS * ENTITIES)])))
    ours = min(costs.pop("Ours"))
    for title, spent in costs.items():
        theirs = min(spent)
        yield "JSON in, CPU per message", f"{ours:.1f} µs", title, f"{theirs:.1f} µs", ours / theirs


def arrow_in(rig: Rig) -> Iterator[Row]:
    ours = _service_cost(rig, Fleet(rig.kafka), arrow=True)
    # The bank at its best: one partition's whole backlog in one call.
    fleet, bank, slots = Fleet(rig.kafka), Bank(Config()), np.arange(ENTITIES // PARTITIONS)
    bank.update(np.tile(slots, WARM_ROUNDS), fleet.observe(len(slots) * WARM_ROUNDS))
    slots, values = np.tile(slots, ROUNDS), fleet.observe(len(slots) * ROUNDS)
    start = time.process_time()
    bank.update(slots, values)
    alone = (time.process_time() - start) / len(slots) * 1e6
    yield "Arrow in, CPU per row", f"{ours:.1f} µs", "The bank", f"{alone:.1f} µs", ours / alone


def two_workers(rig: Rig) -> Iterator[Row]:
    """`mousse detect` on Parquet, so that no broker competes. Its start-up time is taken off."""
    fleet = Fleet(rig.kafka)
    names = pa.array([f"e{entity}" for entity in range(FILE_ENTITIES)] * FILE_ROUNDS)
    table = pa.table([names, *fleet.observe(len(names)).T], ["entity", *NAMES])
    pq.write_table(table, rig.folder / "long.parquet", row_group_size=100_000)
    pq.write_table(table[:FILE_ENTITIES], rig.folder / "short.parquet")

    def seconds(file: str, workers: int) -> float:
        command = [sys.executable, "-m", "bytewax_mousse", "detect", str(rig.folder / file)]
        began = time.monotonic()
        subprocess.run(
            [*command, "--json", f"--workers={workers}"], check=True, capture_output=True
        )
        return time.monotonic() - began

    start_up = min(seconds("short.parquet", 1) for _ in range(2))
    one, two = (len(table) / (seconds("long.parquet", n) - start_up) for n in (1, 2))
    yield "Two workers on Parquet", f"{two:,.0f} rows/s", "One", f"{one:,.0f} rows/s", two / one


def _service_cost(rig: Rig, fleet: Fleet, arrow: bool, checkout: Path | None = None) -> float:
    """Over a backlog, as the baselines have it. Snapshots are measured apart."""
    fleet.send_rounds(ENTITIES, WARM_ROUNDS, arrow)
    with rig.service(fleet.topic, checkout) as service:
        run = service.start(delivery_snapshot_seconds=3600)
        before = figures_after(run, WARM_ROUNDS * ENTITIES)
        run.process.send_signal(signal.SIGSTOP)
        fleet.send_rounds(ENTITIES, ROUNDS, arrow)
        run.process.send_signal(signal.SIGCONT)
        after = figures_after(run, (WARM_ROUNDS + ROUNDS) * ENTITIES)
    seconds: float = after["process_cpu_seconds_total"] - before["process_cpu_seconds_total"]
    return seconds / (ROUNDS * ENTITIES) * 1e6
