"""Writes a set's folder, as `benchmarks.accuracy` and `mousse detect` read it."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.datasets.entity import Entity, Label


def _table(entity: Entity) -> pa.Table:
    times = entity.times
    if np.issubdtype(times.dtype, np.datetime64):
        times = pa.array(times.astype("datetime64[ms]"), pa.timestamp("ms", "UTC"))
    columns = [[entity.name] * len(times), times, *entity.values.astype(np.float32).T]
    return pa.table(columns, names=["entity", "time", *entity.features])


def write_set(folder: Path, entities: list[Entity]) -> None:
    """The folder appears only once it is complete. Features that an entity lacks are null."""
    table = pa.concat_tables(map(_table, entities), promote_options="default")
    partial = folder.with_name(f".{folder.name}.partial")
    partial.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, partial / "series.parquet", compression="zstd")
    with (partial / "labels.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["entity", *Label._fields])
        for entity in entities:
            for start, end, kind, features, where in entity.labels:
                writer.writerow([entity.name, start, end, kind, " ".join(features), where])
    if folder.is_dir():
        shutil.copytree(partial, folder, dirs_exist_ok=True)
        shutil.rmtree(partial)
    else:
        partial.rename(folder)
