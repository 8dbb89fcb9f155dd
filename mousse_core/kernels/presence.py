"""Which features take part in a row. One that is new, or long absent, must earn its say."""

from mousse_core.kernels.jit import inlined
from mousse_core.kernels.lanes import across, splat
from mousse_core.kernels.model import Model, Record
from mousse_core.kernels.row import Row

# A feature is fitted once its scale means something, and votes once its usual deviations are
# known. In a young entity all features are new, so the wait is at most a share of the entity's age.
AGE_TO_FIT = 8.0
TENURE_TO_VOTE = 24.0
YOUNG_SHARE = 0.25

LONG_ABSENCE = 100.0
"""After this many rows, what the model knew of a regular feature is stale."""


@inlined
def count_features(model: Model, row: Row) -> None:
    new, tracks = splat(0.0), model.tracks
    for j in range(len(row.present)):
        new += row.present[j] * (tracks.age[j] < 0.5)
        tracks.age[j] += row.present[j]
    model.head.features += int(across(new))


@inlined
def choose_fitted(model: Model, row: Row, rules: Record) -> int:
    """Fill `row.seen` and `row.values`, and return how many features are fitted."""
    least_age = -1.0 if rules.paper else max(min(AGE_TO_FIT, YOUNG_SHARE * model.head.used), 3.0)
    fitted = splat(0.0)
    for j in range(len(row.seen)):
        row.seen[j] = row.present[j] * (model.tracks.age[j] > least_age - 0.01)
        row.values[j] = row.scaled[j] * row.seen[j]
        fitted += row.seen[j]
    return int(across(fitted))


@inlined
def choose_voters(model: Model, row: Row, rules: Record) -> int:
    """Fill `row.established` and count the voters. Returns how many joined or came back."""
    tracks, joined, voters = model.tracks, splat(0.0), splat(0.0)
    least_tenure = min(TENURE_TO_VOTE, YOUNG_SHARE * (model.head.used - rules.warmup))
    for j in range(len(row.seen)):
        seen = row.seen[j]
        back = seen * (tracks.absence[j] > LONG_ABSENCE) * (tracks.tenure[j] > LONG_ABSENCE)
        tenure = tracks.tenure[j] * (1.0 - back)
        joined += seen * (tenure < 0.5)
        tracks.tenure[j] = tenure + seen
        tracks.absence[j] = (tracks.absence[j] + 1.0) * (1.0 - seen)
        tracks.last[j] = row.values[j] + (1.0 - seen) * tracks.last[j]
        row.established[j] = tracks.tenure[j] > least_tenure
        voters += seen * row.established[j]
    row.tally.voters = int(across(voters))
    return int(across(joined))
