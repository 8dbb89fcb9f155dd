"""python -m benchmarks.service [NAME ...]: needs Java and Maven, and an otherwise quiet machine."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.service import cost, latency, partitions, recovery, scale, snapshots
from benchmarks.service.rig import Rig
from benchmarks.tables import print_table
from mousse_core.compile import compile_kernels
from tests.kafka_broker import Broker

BENCHMARKS = {
    "json": cost.json_in,
    "arrow": cost.arrow_in,
    "workers": cost.two_workers,
    "latency": latency.input_to_change,
    "start": latency.start_and_idle,
    "partitions": partitions.many_partitions,
    "distant": partitions.a_distant_broker,
    "written": snapshots.bytes_written,
    "changelog": snapshots.changelog_with_calendars,
    "pause": snapshots.longest_pause,
    "million": scale.a_million_entities,
    "churn": scale.entities_coming_and_going,
    "rescale": recovery.rescale,
    "kills": recovery.kills,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    parser.add_argument(
        "--earlier", type=Path, metavar="CHECKOUT", help="a release to compare with"
    )
    arguments = parser.parse_args()
    names = arguments.names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as kafka:
        rig = Rig(kafka, Path(folder), arguments.earlier)
        rows = (row for name in names for row in BENCHMARKS[name](rig))
        print_table("The service", ["Measure", "Ours", "Baseline", "Its figure", "Ratio"], rows)


if __name__ == "__main__":
    main()
