"""Tells whether a set is the one on which the published figures were measured."""

import csv
import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from mousse_core.evaluate.scoring import UNSCORED


class Checksum(NamedTuple):
    """`series` and `labels` are digests of what the benchmarks read, not of the files' bytes."""

    rows: int
    features: int
    series: str
    labels: str

    @property
    def size(self) -> str:
        return f"{self.rows:,} rows of {self.features:,} feature{'s' * (self.features != 1)}"


MEASURED_ON = {
    "abilene": Checksum(4_032, 132, "3412544d86f9", "f04cbacd900d"),
    "asd": Checksum(77_760, 19, "4107f62a7acd", "747d94d22168"),
    "bgp": Checksum(37_405, 37, "6829866502dd", "0e6d196ff499"),
    "cisco_fabric": Checksum(1_192, 678, "613b6319dd45", "30c8557fc861"),
    "cisco_leaf7": Checksum(1_076, 876, "76182483ee93", "076c70820671"),
    "jumpstarter": Checksum(194_400, 19, "200e91de9e6e", "bb62ecc8308c"),
    "ms_cloud": Checksum(109_480, 1, "5f9482ff69fc", "f42a3323b1ba"),
    "nab": Checksum(170_747, 1, "64043fec4f62", "fed3fe285939"),
    "nezha": Checksum(1_930, 160, "e291cff58848", "817e409cdb1d"),
    "online_retail": Checksum(8_965, 17, "4b8a0dd88623", "4111cf07a61f"),
    "petshop": Checksum(7_618, 287, "65fb63be45e4", "d67a7f5a4cbf"),
    "skab": Checksum(46_806, 8, "8d30d9d18d6d", "df830a905510"),
    "smd": Checksum(189_537, 38, "c625b139e50f", "d401f3f9ba23"),
    "smd_more": Checksum(379_157, 38, "2d70124be7e3", "9bd9b89b0ba9"),
    "solar": Checksum(432, 5000, "4502406524e5", "bdd3726b45a2"),
}


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def checksum(folder: Path) -> Checksum:
    table = pq.read_table(folder / "series.parquet")
    names = "\n".join([*table.column_names, *table["entity"].to_pylist()]).encode()
    times = table["time"].to_numpy().astype("datetime64[ms]").astype("<i8")
    values = np.array([column.to_numpy() for column in table.columns[2:]], "<f4")
    values[np.isnan(values)] = np.nan  # A NaN has many bit patterns.
    with (folder / "labels.csv").open(newline="", encoding="utf-8") as file:
        spans = sorted(
            (row["entity"], int(row["start"]), int(row["end"]), row["kind"] == UNSCORED)
            for row in csv.DictReader(file)
        )
    series = _digest(names, times.tobytes(), values.tobytes())
    return Checksum(len(table), len(values), series, _digest(repr(spans).encode()))


def compare(built: Checksum, measured: Checksum) -> str:
    """A sentence for the user."""
    if built == measured:
        return "It is identical to the set behind the published figures."
    if built.size != measured.size:
        difference = f"which has {measured.size}"
    else:
        parts = [x for x in ("series", "labels") if getattr(built, x) != getattr(measured, x)]
        difference = f"in its {' and '.join(parts)}"
    return f"It differs from the set behind the published figures, {difference}."
