"""Which features take part in a row. One that is new, or long absent, must earn its say."""

from mousse_core.kernels.lanes import Lanes, across, splat
from mousse_core.kernels.memories import FEW_ROWS, SMALL_SHARE, YOUNG_ROWS
from mousse_core.kernels.model import Model, Record, Tracks
from mousse_core.kernels.row import Row
from mousse_core.kernels.scaling import FIRST_VALUES
from mousse_core.simd.jit import inlined

LONG_ABSENCE = 100.0
"""After this many rows, what the model knew of a regular feature is stale."""


@inlined
def is_new(tracks: Tracks, j: int, present: Lanes) -> Lanes:
    return present * (tracks.age[j] < 0.5)


@inlined
def count_features(model: Model, row: Row) -> None:
    new, tracks = splat(0.0), model.tracks
    for j in range(len(row.present)):
        new += is_new(tracks, j, row.present[j])
        tracks.age[j] += row.present[j]
    model.head.features += int(across(new))


@inlined
def choose_fitted(model: Model, row: Row, rules: Record) -> int:
    """Fill `row.seen` and `row.values`, and return how many features are fitted.

    A feature is fitted once its scale means something. In a young entity all features are new, so
    the wait is at most a share of the entity's age.
    """
    wait = max(min(FEW_ROWS, SMALL_SHARE * model.head.used), FIRST_VALUES)
    least_age, fitted = -1.0 if rules.paper else wait, splat(0.0)
    for j in range(len(row.seen)):
        row.seen[j] = row.present[j] * (model.tracks.age[j] > least_age - 0.01)
        row.values[j] = row.scaled[j] * row.seen[j]
        fitted += row.seen[j]
    return int(across(fitted))


@inlined
def is_back(tracks: Tracks, j: int, present: Lanes) -> Lanes:
    return present * (tracks.absence[j] > LONG_ABSENCE) * (tracks.tenure[j] > LONG_ABSENCE)


@inlined
def choose_voters(model: Model, row: Row, rules: Record) -> None:
    """Fill `row.moved`, and `row.established` for features whose usual deviations are known."""
    tracks = model.tracks
    least_tenure = min(YOUNG_ROWS, SMALL_SHARE * (model.head.used - rules.warmup))
    for j in range(len(row.seen)):
        seen = row.seen[j]
        row.moved[j] = seen * (1.0 - row.repeated[j])
        tracks.tenure[j] = tracks.tenure[j] * (1.0 - is_back(tracks, j, seen)) + row.moved[j]
        tracks.absence[j] = (tracks.absence[j] + 1.0) * (1.0 - seen)
        row.established[j] = tracks.tenure[j] > least_tenure
