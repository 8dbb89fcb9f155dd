"""The state that kernels work on: one entity's model, and the scratch space for one row.

An entity is one block of memory with the fields of `entity_dtype`. Saved state holds those blocks
as they are, so a change to any dtype here is a new state format.
"""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.config import VIEWS
from mousse_core.kernels.jit import opener
from mousse_core.kernels.lanes import (
    LANES,
    Numbers,
    Stack,
    Vector,
    doubles_at,
    floats_at,
    records_at,
    stack_at,
)

Record = Any  # One element of a structured array, whose fields kernels read as attributes.
Records = Any

VIEW_COUNT = len(VIEWS)

RULES = np.dtype(
    [
        ("paper", "?"),
        ("update_all", "?"),
        ("choose_rank", "?"),
        ("fixed_threshold", "?"),
        ("views", "u1", VIEW_COUNT),
        ("tracker", "i8"),
        ("null", "i8"),
        ("rank", "i8"),  # Room for this many basis vectors; a model may use fewer.
        ("subset_vectors", "i8"),  # A centre, a basis, and any second-order terms.
        ("nodes", "i8"),
        ("max_leaves", "i8"),
        ("warmup", "i8"),
        ("first_judged", "i8"),  # Usable rows before the first verdict.
        ("window", "i8"),
        ("alpha", "f8"),
        ("epsilon", "f8"),
        ("mu", "f8"),
        ("grouse_step", "f8"),
        ("arl", "f8"),
        ("threshold", "f8"),
    ],
    align=True,
)

HEAD = np.dtype(
    [
        ("seen", "<i8"),  # Rows of any kind: the next seq.
        ("used", "<i8"),  # Rows that were not sparse.
        ("tested", "<i8"),  # Rows that entered the GLR window.
        ("discounted_error", "<f8"),  # The paper's epsilon_t.
        ("null_count", "<f8"),
        ("null_mean", "<f8"),
        ("null_variance", "<f8"),
        ("width", "<i4"),  # One past the highest feature ever observed.
        ("features", "<i4"),  # How many have been observed: D.
        ("rank", "<i4"),
        ("leaves", "<i4"),
        ("rest", "<i4"),
    ],
    align=True,
)

FREE, INNER, LEAF, VIRTUAL = range(4)

NODE = np.dtype(
    [
        ("role", "u1"),
        ("turns", "u1"),  # Updates since the basis was last orthonormalised in full.
        ("parent", "<i2"),
        ("children", "<i2"),  # The first of two neighbours. The root is node 0.
        ("trial", "<i2"),  # Rows over which `error` and `finer_error` have been compared.
        ("count", "<f4"),
        ("noise", "<f4"),
        ("error", "<f4"),  # This subset's recent squared distance to its rows...
        ("finer_error", "<f4"),  # ...and that of the level below, to the same rows.
    ],
    align=True,
)


class Tracks(NamedTuple):
    """What is remembered of each feature, in scaled units."""

    age: Vector  # Observations so far.


class Tree(NamedTuple):
    head: Record
    nodes: Records
    spreads: Numbers
    vectors: Stack


class Window(NamedTuple):
    """The GLR's candidate onsets, in a ring."""

    lengths: Vector  # Rows since each onset.
    sums: Stack  # Per view, the evidence since each onset.
    marks: Records


MARK = np.dtype([("time", "<i8"), ("seq", "<u4")])  # The low bits of seq are enough in a window.


class Model(NamedTuple):
    head: Record
    tree: Tree
    window: Window
    tracks: Tracks
    location: Numbers
    scale: Numbers
    warmup_rows: int  # The address of the tree's vectors, which hold raw rows until it is planted.
    blocks: int


def padded(count: int) -> int:
    return max(-(-count // LANES), 1) * LANES


def entity_dtype(rules: Record, width: int) -> np.dtype[Any]:
    """One entity's memory, for a padded `width`. Fields of whole blocks come first, aligned."""
    vectors = max(rules["nodes"] * rules["subset_vectors"], 2 * rules["warmup"])
    return np.dtype(
        [
            ("location", "<f8", width),
            ("scale", "<f8", width),
            ("tracks", "<f4", (len(Tracks._fields), width)),
            ("window", "<f4", (1 + VIEW_COUNT, padded(rules["window"]))),
            ("vectors", "<f4", (vectors, width)),
            ("head", HEAD),
            ("nodes", NODE, (rules["nodes"],)),
            ("spreads", "<f4", (rules["nodes"], rules["rank"])),
            ("marks", MARK, (rules["window"],)),
        ]
    )


PARTS = ("location", "scale", "tracks", "window", "vectors", "head", "nodes", "spreads", "marks")

ENTRY = np.dtype([(name, "i8") for name in ("room", "judged", *PARTS)])
"""Where an entity lives: its padded width (0 for none yet), whether it is past its warm-up, and
the address of each part."""


@opener
def open_model(entry: Record, rules: Record) -> Model:
    blocks = entry.room // LANES
    head = records_at(entry.head, 1, HEAD)[0]
    nodes = records_at(entry.nodes, rules.nodes, NODE)
    ring = stack_at(entry.window, (rules.window + LANES - 1) // LANES)
    tracks = stack_at(entry.tracks, blocks)
    return Model(
        head,
        Tree(head, nodes, floats_at(entry.spreads), stack_at(entry.vectors, blocks)),
        Window(ring[0], ring + 1, records_at(entry.marks, rules.window, MARK)),
        Tracks(tracks[0]),
        doubles_at(entry.location),
        doubles_at(entry.scale),
        entry.vectors,
        blocks,
    )
