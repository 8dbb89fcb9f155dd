"""Repeat the paper's experiments. Tables go to standard output, and figures to a folder."""

import argparse
import time
import warnings
from pathlib import Path

from benchmarks.paper import (
    delays,
    identity,
    manifolds,
    solar,
    theorem,
    thresholds,
    trackers,
    video,
)
from benchmarks.paper.run import Run
from mousse_core.compile import compile_kernels
from mousse_core.subspace.coverage import CoverageWarning

EXPERIMENTS = {
    "trackers": trackers.compare,
    "manifolds": manifolds.bumps,
    "chirp": manifolds.chirps,
    "thresholds": thresholds.compare,
    "delays": delays.compare,
    "theorem": theorem.check,
    "solar": solar.real_flare,
    "video": video.in_memory,
    "kafka": video.through_kafka,
    "identity": identity.theft,
}

LEAST_TRIALS = 50  # With fewer, too few quiet runs cross the threshold for an ARL of 10,000.


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds solar/")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--figures", type=Path, default=Path("dist/paper"), metavar="FOLDER")
    parser.add_argument("--trials", type=int, default=500, help="per delay (default 500)")
    args = parser.parse_args()
    if args.trials < LEAST_TRIALS:
        parser.error(f"--trials must be at least {LEAST_TRIALS}")
    if args.data and not (args.data / "solar").is_dir():
        parser.error(f"there is no folder solar in {args.data}")

    warnings.simplefilter("ignore", CoverageWarning)  # Some experiments go below it on purpose.
    args.figures.mkdir(parents=True, exist_ok=True)
    compile_kernels()
    run, began = Run(args.data, args.figures, args.trials), time.monotonic()
    for name in args.only:
        EXPERIMENTS[name](run)
    took = f"{time.monotonic() - began:.0f} s ({time.process_time():.0f} s of CPU)"
    print(f"\nThat took {took}. The figures are in {args.figures}.")


if __name__ == "__main__":
    main()
