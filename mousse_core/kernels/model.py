"""The state that kernels work on: one entity's model, and the scratch space for one row.

An entity is one block of memory with the fields of `entity_dtype`. Saved state holds those blocks
as they are, so a change to any dtype here is a new state format.
"""

from typing import Any, NamedTuple

import numpy as np

from mousse_core.kernels.book import REPEATS
from mousse_core.kernels.lanes import (
    LANES,
    Numbers,
    Stack,
    Vector,
    doubles_at,
    floats_at,
    named_vectors,
    records_at,
    stack_at,
)
from mousse_core.simd.jit import spliced

Record = Any  # One element of a structured array, whose fields kernels read as attributes.
Records = Any

TEST_COUNT = LANES
JUMP, STEP, DRIFT, SHIFT, FROZEN, RESIDUAL, CROWD, STILL = range(TEST_COUNT)
CALENDAR = TEST_COUNT  # It keeps its own habit, in its own memory.

BEFORE = 16
"""Values in a feature's envelope: enough to span its noise, and few enough to follow a ramp."""

LASTING = 3
"""Values in a row that make a move a lasting one. Two are often one spike, sampled twice."""

COMMON_MODES = 4
"""Directions of shared noise that are tracked beside the tree."""

# Entries in the books that are not `REPEATS` deep. A feature seldom creeps or sticks, so fewer
# times are habit enough. Entries of scores slide down, and need others to land on.
SHIFT_DEPTH, RUN_DEPTH, SCORE_DEPTH = 1, REPEATS - 1, 2 * REPEATS

RULES = np.dtype(
    [
        ("paper", "?"),
        ("update_all", "?"),
        ("choose_rank", "?"),
        ("fixed_threshold", "?"),
        ("watched", "f8", TEST_COUNT),  # 1 for each test that is on.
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
        ("watched", "<i8"),  # Those that the envelopes have had: fewer, after a migration.
        ("alarmed", "<i8"),  # `used` at the latest alarm.
        ("tested", "<i8"),  # Rows that entered the GLR window.
        ("clock_slot", "<i8"),  # The latest with a row, until the entity has a calendar...
        ("busy", "<f8"),  # ...and how many such there were of late.
        ("discounted_error", "<f8"),  # The paper's epsilon_t.
        ("null_count", "<f8"),  # The null of the GLR's evidence.
        ("null_mean", "<f8"),
        ("null_variance", "<f8"),
        ("mean_count", "<f8"),  # Rows since that mean started afresh...
        ("usual_count", "<f8"),  # ...and since the tests' usual scores did.
        ("calibrated_for", "<f8"),  # The arl behind the tests' thresholds.
        ("evidence", "<f4"),  # The last row's.
        ("loudest", "<f4"),  # The highest jump of the latest alarm.
        ("routine", "<f4"),  # The share of a recent crowd that made its habitual jumps.
        ("typical_variance", "<f4"),  # The mean of the features' own.
        ("mode_spreads", "<f4", COMMON_MODES),
        ("mode_noise", "<f4"),  # Variance per feature beside the common modes.
        ("mode_energy", "<f4"),  # The residual's usual squared norm, modes included.
        ("width", "<i4"),  # One past the highest feature ever observed.
        ("features", "<i4"),  # How many have been observed: D.
        ("rank", "<i4"),
        ("leaves", "<i4"),
        ("rest", "<i4"),  # Rows of rest left.
        ("modes", "<i4"),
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
    """What is remembered of each feature. The paper preset keeps only the first."""

    age: Vector  # Values so far.
    tenure: Vector  # Rows in which it was fitted and moved, since it joined or came back.
    absence: Vector  # Rows since it was last fitted.
    clipped: Vector  # Values in a row beyond the clip.
    # Of its deviation from the tree, in scales squared:
    variance: Vector
    recent: Vector  # The mean square of the last few.
    leashed: Vector  # The last square, as far as it was believed.
    lift: Vector  # What stands in for the variance after an alarm, or 0.
    # In the input's units, and levels less the origin:
    origin: Vector
    size: Vector  # Its mean absolute value.
    usual_width: Vector  # Of its envelope.
    fast: Vector  # Three means, each slower than the last.
    smooth: Vector
    baseline: Vector
    lowest: Vector
    highest: Vector
    run: Vector  # Repeats of its last value.
    disturbed: Vector  # Values left until a gross move is behind it.
    # After it was part of an alarm:
    held: Vector  # Values left of its hold.
    reported: Vector  # The gap that was reported.
    stepped: Vector  # 1 if that lasted.
    told: Vector  # The side of its baseline on which it is known to lie, as 1 or -1.
    latest: Stack  # Its values, newest first.
    modes: Stack


class Books(NamedTuple):
    """Each feature's habits. See `book`."""

    jumps_up: Stack
    jumps_down: Stack
    steps_up: Stack
    steps_down: Stack
    falls: Stack
    drifts: Stack
    shifts: Stack
    runs: Stack


class Tests(NamedTuple):
    """One lane for each test."""

    floors: Vector
    thresholds: Vector
    usual: Vector  # Its mean score.
    spare: Vector
    book: Stack


LATEST = Tracks._fields.index("latest")
MODES = LATEST + LASTING + BEFORE
BOOKS = MODES + COMMON_MODES
FULL_BOOKS = Books._fields.index("shifts")
SHIFTS = BOOKS + FULL_BOOKS * (REPEATS + 1)
RUNS = SHIFTS + SHIFT_DEPTH + 1
TRACK_COUNT = RUNS + RUN_DEPTH + 1
TEST_ROWS = Tests._fields.index("book") + SCORE_DEPTH + 1


class Tree(NamedTuple):
    head: Record
    nodes: Records
    spreads: Numbers
    vectors: Stack


class Window(NamedTuple):
    """The GLR's candidate onsets, in a ring."""

    lengths: Vector  # Rows since each onset.
    sums: Vector  # The evidence since then.
    scores: Vector
    marks: Records


MARK = np.dtype([("time", "<i8"), ("seq", "<u4")])  # The low bits of seq are enough in a window.


class Model(NamedTuple):
    head: Record
    tree: Tree
    window: Window
    tracks: Tracks
    books: Books
    tests: Tests
    location: Numbers  # With `scale`, what brings a value into the tree's coordinates.
    scale: Numbers
    last: Numbers  # The latest value, as it came.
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
            ("last", "<f8", 0 if rules["paper"] else width),
            ("tracks", "<f4", (1 if rules["paper"] else TRACK_COUNT, width)),
            ("window", "<f4", (len(Window._fields) - 1, padded(rules["window"]))),
            ("tests", "<f4", (TEST_ROWS, TEST_COUNT)),
            ("vectors", "<f4", (vectors, width)),
            ("head", HEAD),
            ("nodes", NODE, (rules["nodes"],)),
            ("spreads", "<f4", (rules["nodes"], rules["rank"])),
            ("marks", MARK, (rules["window"],)),
        ]
    )


PARTS = entity_dtype(np.ones(1, RULES)[0], LANES).names or ()

ENTRY = np.dtype([(name, "i8") for name in ("room", "judged", "calendar", *PARTS)])
"""Where an entity lives: its padded width (0 for none yet), whether it is past its warm-up, and
the address of its calendar (0 for none) and of each part."""


@spliced
def open_model(entry: Record, rules: Record) -> Model:
    blocks = entry.room // LANES
    head = records_at(entry.head, 1, HEAD)[0]
    nodes = records_at(entry.nodes, rules.nodes, NODE)
    ring = stack_at(entry.window, (rules.window + LANES - 1) // LANES)
    tracks, tests = stack_at(entry.tracks, blocks), stack_at(entry.tests, 1)
    vectors, books, pages = named_vectors(tracks, LATEST), tracks + BOOKS, REPEATS + 1
    return Model(
        head,
        Tree(head, nodes, floats_at(entry.spreads), stack_at(entry.vectors, blocks)),
        Window(ring[0], ring[1], ring[2], records_at(entry.marks, rules.window, MARK)),
        Tracks(*vectors, tracks + LATEST, tracks + MODES),  # type: ignore[call-arg]
        Books(
            jumps_up=books,
            jumps_down=books + pages,
            steps_up=books + 2 * pages,
            steps_down=books + 3 * pages,
            falls=books + 4 * pages,
            drifts=books + 5 * pages,
            shifts=tracks + SHIFTS,
            runs=tracks + RUNS,
        ),
        Tests(tests[0], tests[1], tests[2], tests[3], tests + 4),
        doubles_at(entry.location),
        doubles_at(entry.scale),
        doubles_at(entry.last),
        entry.vectors,
        blocks,
    )
