"""The row in hand, and which of its features take part. A new feature is trusted only in steps."""

from mousse_core.simd import Bytes, Simd, Struct, Vector, kernel, scratch
from mousse_core.simd.ops import hsum, maximum, minimum, splat
from mousse_core.state.parameters import Parameters

FIRST_VALUES = 3  # A feature's scale starts from three values, so that two can outvote a wild one.
FITTED_AGE = 8.0  # It enters the subspace model after this many, when its scale means something.
CHECKED_AGE = 24.0  # The checks of its own values start after this many...
VOTING_TENURE = 24.0  # ...and it votes on the residual after it has moved in this many fits.
YOUNG_WAIT = 0.25  # In a young entity all features are new, so a wait is at most this share of it.
LONG_ABSENCE = 100.0  # After this many rows, what was known of a regular feature is stale.


class Counts(Struct, name="counts"):
    seq: int  # Rows of any kind, and so the number of the next.
    used: int  # Rows that were not sparse.
    checked: int  # Those that the envelopes have had: fewer, after a migration from format 1.
    width: int  # One past the highest feature ever observed.
    features: int  # How many have been observed: D.
    age: Vector  # Values so far.
    tenure: Vector  # Rows in which it was fitted and moved, since it joined or came back.
    absence: Vector  # Rows since it last had a value to fit.
    exclusion: Bytes  # Values for which it still stays out of the subspace model.

    def values(self, j: int) -> Simd:
        """How many values each feature's envelope has been given, with this row's."""
        return minimum(self.age[j], self.checked) + 1.0

    def is_stale(self, j: int) -> Simd:
        return (self.absence[j] > LONG_ABSENCE) * (self.tenure[j] > LONG_ABSENCE)


class Row(Struct, name="row"):
    """All vectors but `scaled` and `values` are masks."""

    counts: Counts
    parameters: Parameters
    length: int = scratch()  # One past its last value.
    time: int = scratch()
    present: Vector = scratch()  # The row has a value...
    repeated: Vector = scratch()  # ...which equals the one before.
    scaled: Vector = scratch()  # That value in the subspace model's coordinates.
    fitted: Vector = scratch()  # It takes part in the fit...
    excluded: Vector = scratch()  # ...or is to stay out of it, after a suppressed alarm.
    has_excluded: bool = scratch()
    is_bent: bool = scratch()  # Too few would be left, so those are fitted, and bend the fit.
    values: Vector = scratch()  # x: `scaled` where it is fitted, else 0.
    moved: Vector = scratch()  # It is fitted and not repeated.
    established: Vector = scratch()  # Its usual deviation is known well enough for it to vote.

    def is_new(self, j: int) -> Simd:
        return self.present[j] * (self.counts.age[j] < 0.5)

    def is_back(self, j: int) -> Simd:
        return self.present[j] * self.counts.is_stale(j)

    def is_checked(self, j: int) -> Simd:
        return self.present[j] * (self.counts.values(j) > CHECKED_AGE + 0.5)

    def count_features(self) -> None:
        new = splat(0.0)
        for j in range(self.blocks):
            new += self.is_new(j)
            self.counts.age[j] += self.present[j]
        self.counts.features += int(hsum(new))

    @kernel
    def choose_fitted(self) -> int:
        """Fill `fitted`, `excluded` and `values`, and return how many features are fitted."""
        counts, paper = self.counts, self.parameters.paper
        wait = -1.0 if paper else max(min(FITTED_AGE, YOUNG_WAIT * counts.used), FIRST_VALUES)
        ready = excluded = splat(0.0)
        for j in range(self.blocks):
            self.fitted[j] = fitted = self.present[j] * (counts.age[j] > wait - 0.01)
            self.excluded[j] = out = splat(0.0) if paper else fitted * (counts.exclusion[j] > 0.0)
            self.values[j] = self.scaled[j] * fitted
            ready, excluded = ready + fitted, excluded + out
        count, left = hsum(ready), hsum(ready - excluded)
        self.has_excluded = left < count
        self.is_bent = self.has_excluded and left <= self.parameters.rank
        if self.is_bent or not self.has_excluded:
            return int(count)
        for j in range(self.blocks):
            self.fitted[j] -= self.excluded[j]
            self.values[j] *= self.fitted[j]
        return int(left)

    def choose_voters(self) -> None:
        """Fill `moved` and `established`."""
        counts = self.counts
        wait = min(VOTING_TENURE, YOUNG_WAIT * (counts.used - self.parameters.warmup))
        for j in range(self.blocks):
            had = maximum(self.fitted[j], self.excluded[j])
            self.moved[j] = self.fitted[j] * (1.0 - self.repeated[j])
            counts.tenure[j] = counts.tenure[j] * (1.0 - had * counts.is_stale(j)) + self.moved[j]
            counts.absence[j] = (counts.absence[j] + 1.0) * (1.0 - had)
            self.established[j] = counts.tenure[j] > wait


class RowReader(Struct):
    """The base of every struct that works on the row in hand."""

    row: Row
    counts: Counts
    parameters: Parameters
