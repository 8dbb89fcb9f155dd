"""What every check has: its state, its score, its floor, and how it explains an alarm."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_core.baseline.cooldown import Cooldown
from mousse_core.baseline.envelope import LASTING, Envelope
from mousse_core.baseline.level import Level
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.spread import Spread
from mousse_core.simd import Float32, Simd, Vector, inlined, kernel, scratch
from mousse_core.simd.ops import TINY, Floats, floats, maximum, minimum

FLOOR_ARL, FLOOR_FEATURES = 10_000.0, 30.0  # The case that each `base_floor` is given for.
TAIL_POWER = 0.7  # A floor grows as this power of the log of its chances: Gaussian tails give 0.5.
YOUNG_ROWS = 24.0  # A young entity's floor is higher by this over its rows...
WIDE_ROWS = 0.23  # ...or by this for each feature: among many, some spread is always too small.
MOST_RATIO = 1e4  # Keeps the ratio to a spread of next to nothing finite.
LEAST_WEIGHT = 0.25  # A feature with under this share of an alarm's weight is not named.
ONSET_SHARE = 0.5  # A move began where it reached this share of its size.


class Evidence(NamedTuple):
    """What an alarm rests on. The arrays go by feature, and a weight of 1 is an alarm by itself."""

    kind: str
    back: int  # Rows since the onset.
    weights: Floats
    observed: Floats
    expected: Floats
    spread: Floats
    partners: Mapping[int, tuple[int, ...]] | None = None

    def partners_of(self, feature: int) -> tuple[int, ...]:
        """The features that predict this one, strongest first."""
        return (self.partners or {}).get(feature, ())


class Check(RowReader):
    """A subclass sets `view` and `base_floor`, and writes `score` and `explain`.

    Its own fields are its state. They are zeros in a new entity, and in one that was saved before
    the check existed, so it must be quiet on zeros. `decide.thresholds` has the other settings.
    """

    view: ClassVar[str]  # Its group in `Config.views`.
    base_floor: ClassVar[float]  # The score that Gaussian noise stays under.
    by_feature: ClassVar[bool] = True  # Whether each feature is one more chance to pass the floor.
    is_abrupt: ClassVar[bool] = False  # Whether it sees a sudden event in a feature's own values.
    gives_way: ClassVar[bool] = False  # Whether an abrupt check's alarm is told before its own.
    usual_multiple: ClassVar[float] = 2.0  # The highest of many features' ratios varies little.
    run_lengths: ClassVar[float] = 2.0  # So it has half a false alarm to spend in each `arl`.
    routine_margin: ClassVar[float] = 1.2  # Covers a routine that varies by a tenth either way.
    most_floors: ClassVar[float] = math.inf  # The most that routine can raise its threshold.
    caps_peaks: ClassVar[bool] = True  # Whether an alarm enters its peaks as only a little over.
    knows_tail: ClassVar[bool] = False  # Whether a feature's own peaks have allowed for its tail.

    envelope: Envelope
    level: Level
    spread: Spread
    cooldown: Cooldown
    floor: Float32  # For this entity's `arl`, width and age.
    ratios: Vector = scratch()  # Each feature's own score.

    def score(self) -> float:
        """A kernel that follows the row, fills `ratios`, and returns the entity's score."""
        raise NotImplementedError

    def explain(self) -> Evidence:
        """Plain NumPy, for an alarm that is proposed. It changes nothing."""
        raise NotImplementedError

    def age(self) -> float:
        """The rows that the check has had."""
        return float(self.counts.checked)

    def caution(self, features: int, rows: float) -> float:
        """What the floor is multiplied by, for the entity's width and age."""
        return for_youth(rows)

    def excess(self, score: float, ratio: float, limit: float) -> float:
        """What must pass `limit` for an alarm. `ratio` is the score over its threshold."""
        return ratio if self.cooldown.left == 0 else 0.0

    def hold(self) -> None:
        """Keep what moved within `cooldown.scope` from being proposed again.

        It is called for a suppressed alarm, and in each row of a cooldown.
        """

    def cool_down(self, score: float, ratio: float) -> None:
        """Called in each row of a cooldown, that of the alarm included."""

    def end_period(self) -> None:
        """Close its own `peaks`."""

    def too_small(self, features: NDArray[np.bool_]) -> None:
        """Plain NumPy, before `hold`, if its alarm is suppressed: these moves may yet grow."""
        self.cooldown.note_untold(features)

    def sudden(self, kind: str, weights: Floats, back: int | None = None) -> Evidence:
        """The latest values against the median of their envelope."""
        halves = self.envelope.recent_values() / 2  # So that differences cannot overflow.
        weights = weights * (weights >= LEAST_WEIGHT * min(weights.max(), 1))
        before, lead = np.median(halves[LASTING:], axis=0), np.argmax(weights)
        if back is None:
            moves = np.abs(halves[:LASTING, lead] - before[lead])
            back = int(np.cumprod(moves >= ONSET_SHARE * moves[0]).sum()) - 1
        observed = floats(self.envelope.last)
        return Evidence(kind, back, weights, observed, 2 * before, self.spread.sigma())


@kernel
def rarity(arl: float) -> float:
    """What a floor is multiplied by. Below `FLOOR_ARL` it falls faster, so the budget is spent."""
    logs = math.log(max(arl, math.e)) / math.log(FLOOR_ARL)
    return float(min(logs, logs**TAIL_POWER))


@inlined
def for_youth(rows: float) -> float:
    return 1.0 + YOUNG_ROWS / rows


@inlined
def for_width(features: int, rows: float) -> float:
    return 1.0 + WIDE_ROWS * features / rows


@inlined
def if_old_enough(features: int, rows: float, caution: float) -> float:
    """With fewer rows than features, any row is some feature's strangest yet."""
    return caution if rows >= features else 1 / TINY


@inlined
def ratio_to(move: Simd, usual: Simd, least: Simd) -> Simd:
    return minimum(move / maximum(usual, least), MOST_RATIO)
