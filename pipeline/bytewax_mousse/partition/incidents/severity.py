"""How bad an incident is: how many of its usual spreads a feature has moved, and named bands."""

from bisect import bisect_right

BANDS = ("minor", "major", "critical")
EDGES = (10.0, 100.0)  # Where "major" and "critical" begin.

MOST_FEATURES = 10  # The most features that one incident follows.
MOST_SEVERITY = 1e9  # A cap, since a constant that moves has a spread of almost 0.

# These faults move nothing, so they are given the start of a band.
STUCK = EDGES[0]  # A feature froze, stopped arriving, or began to.
SILENT = EDGES[1]


def band(severity: float) -> str:
    return BANDS[bisect_right(EDGES, severity)]


def next_edge(severity: float) -> float:
    return (*EDGES, float("inf"))[bisect_right(EDGES, severity)]
