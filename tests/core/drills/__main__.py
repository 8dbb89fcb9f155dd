"""Print how the default does in each drill, on any seed and at any `arl`."""

import argparse
import warnings

import numpy as np

from mousse_core.subspace.coverage import CoverageWarning
from tests.core.drills.faults import FAULTS
from tests.core.drills.routines import ROUTINES, excess_of_alarms
from tests.core.drills.scenery import generators
from tests.core.drills.sequels import SEQUELS

CHANGES = FAULTS | SEQUELS

parser = argparse.ArgumentParser(prog="python -m tests.core.drills", description=__doc__)
parser.add_argument("drills", nargs="*", default=[*CHANGES, *ROUTINES])
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--trials", type=int, default=100, help="a routine gets a third as many")
parser.add_argument("--arl", type=float, default=10_000)
args = parser.parse_args()
if unknown := set(args.drills) - {*CHANGES, *ROUTINES}:
    parser.error(f"no such drill: {', '.join(sorted(unknown))}")
warnings.simplefilter("ignore", CoverageWarning)

for name in args.drills:
    if name in CHANGES:
        cases = map(CHANGES[name], generators(name, args.trials, args.seed))
        told = np.mean([case.report(arl=args.arl) is not None for case in cases])
        print(f"{name:42} told in {told:.0%}", flush=True)
    else:
        cases = map(ROUTINES[name], generators(name, -(-args.trials // 3), args.seed))
        print(f"{name:42} {excess_of_alarms(cases, args.arl):.1f} times the alarms", flush=True)
