"""The state that kernels work on: one entity's model, and the scratch space for one row.

An entity is one block of memory with the fields of `entity_dtype`. Saved state holds those blocks
as they are, so a change to any dtype here is a new state format.
"""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.config import VIEWS
from mousse_core.kernels.jit import spliced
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
RESIDUAL, JUMP, DRIFT, SHIFT = range(VIEW_COUNT)
SPIKY_VIEWS = 2
"""The first two views are not smoothed, so a single spike shows in them."""

LONE_ROW = VIEW_COUNT
"""Each view has a windowed test. This further test takes the residual view's latest row alone."""

TEST_COUNT = VIEW_COUNT + 1

COMMON_MODES = 4
"""Directions of shared noise that are tracked beside the tree."""

SCORE_LEVELS = 40
"""Levels in each test's history of scores."""

RULES = np.dtype(
    [
        ("paper", "?"),
        ("update_all", "?"),
        ("choose_rank", "?"),
        ("fixed_threshold", "?"),
        ("budget", "f8", TEST_COUNT),  # Each test's share of the false alarms; 0 turns it off.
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
        ("alarmed", "<i8"),  # `used` at the latest alarm.
        ("tested", "<i8"),  # Rows that entered the GLR window.
        ("discounted_error", "<f8"),  # The paper's epsilon_t.
        ("null_count", "<f8"),  # The paper's null.
        ("null_mean", "<f8"),
        ("null_variance", "<f8"),
        ("calibrated_for", "<f8"),  # The arl behind the tests' thresholds.
        ("usual_voters", "<f4"),
        ("mode_spreads", "<f4", COMMON_MODES),
        ("mode_noise", "<f4"),  # Variance per feature beside the common modes.
        ("mode_energy", "<f4"),  # The residual's usual squared norm, modes included.
        ("persistence", "<f4"),  # The evidence that followed the latest alarm.
        ("width", "<i4"),  # One past the highest feature ever observed.
        ("features", "<i4"),  # How many have been observed: D.
        ("rank", "<i4"),
        ("leaves", "<i4"),
        ("rest", "<i4"),  # Rows of relearning left.
        ("fired", "<i4"),  # The view that caused this rest, or -1.
        ("block_rows", "<i4"),
        ("modes", "<i4"),
    ],
    align=True,
)

NULL = np.dtype(
    [
        ("count", "<f4"),
        ("mean", "<f4"),
        ("variance", "<f4"),
        ("typical_variance", "<f4"),  # The mean of the features' own variances in this view.
        ("previous", "<f4"),  # The last row's evidence.
        ("level", "<f4"),  # Recent evidence.
        ("lift", "<f4"),  # The part of it that the latest alarm has already reported.
        ("smoothed", "<f4"),
        ("smoothed_variance", "<f4"),  # It shows how much evidence is autocorrelated.
    ]
)
"""How one view's log energy behaves when nothing happens."""

TEST = np.dtype([("blocks", "<f4"), ("block_peak", "<f4"), ("threshold", "<f4")])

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
    tenure: Vector  # Rows in which it was fitted, since it joined or came back.
    absence: Vector  # Rows since it was last observed.
    last: Vector  # Its latest value.
    clipped: Vector  # Observations in a row beyond the clip.
    streak: Vector  # Observations in a row far to one side of the tree, with that side's sign.
    drift: Vector  # Its smoothed residual.
    recent: Vector  # Its fast mean.
    baseline: Vector  # Its slow, robust mean...
    shift: Vector  # ...and its smoothed departure from that.
    variances: Stack  # Of its deviation in each view.
    peaks: Stack  # The square of its habitual spikes, in the residual and jump views...
    excursions: Stack  # ...and of the one in progress.
    modes: Stack


NAMED_TRACKS = Tracks._fields.index("variances")
PEAKS = NAMED_TRACKS + VIEW_COUNT
EXCURSIONS = PEAKS + SPIKY_VIEWS
MODES = EXCURSIONS + SPIKY_VIEWS
TRACK_COUNT = MODES + COMMON_MODES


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
    nulls: Records
    tests: Records
    histories: Stack  # Per test, how many blocks of rows peaked above each level.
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
            ("tracks", "<f4", (TRACK_COUNT, width)),
            ("window", "<f4", (1 + VIEW_COUNT, padded(rules["window"]))),
            ("histories", "<f4", (TEST_COUNT, SCORE_LEVELS)),
            ("vectors", "<f4", (vectors, width)),
            ("head", HEAD),
            ("nulls", NULL, (VIEW_COUNT,)),
            ("tests", TEST, (TEST_COUNT,)),
            ("nodes", NODE, (rules["nodes"],)),
            ("spreads", "<f4", (rules["nodes"], rules["rank"])),
            ("marks", MARK, (rules["window"],)),
        ]
    )


PARTS = entity_dtype(np.ones(1, RULES)[0], LANES).names or ()

ENTRY = np.dtype([(name, "i8") for name in ("room", "judged", *PARTS)])
"""Where an entity lives: its padded width (0 for none yet), whether it is past its warm-up, and
the address of each part."""


@spliced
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
        Tracks(
            age=tracks[0],
            tenure=tracks[1],
            absence=tracks[2],
            last=tracks[3],
            clipped=tracks[4],
            streak=tracks[5],
            drift=tracks[6],
            recent=tracks[7],
            baseline=tracks[8],
            shift=tracks[9],
            variances=tracks + NAMED_TRACKS,
            peaks=tracks + PEAKS,
            excursions=tracks + EXCURSIONS,
            modes=tracks + MODES,
        ),
        records_at(entry.nulls, VIEW_COUNT, NULL),
        records_at(entry.tests, TEST_COUNT, TEST),
        stack_at(entry.histories, SCORE_LEVELS // LANES),
        doubles_at(entry.location),
        doubles_at(entry.scale),
        entry.vectors,
        blocks,
    )
