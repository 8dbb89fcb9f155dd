"""Turns an alarm into a `Change`: since when, which features, observed against expected.

Alarms are rare, so this is plain NumPy over what the kernel left behind.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.config import VIEWS
from mousse_core.kernels.calibrated import RISES
from mousse_core.kernels.model import (
    DRIFT,
    JUMP,
    LONE_ROW,
    MODES,
    RESIDUAL,
    SHIFT,
    SPIKY_VIEWS,
    Record,
    Tracks,
)
from mousse_core.kernels.row import DEVIATIONS, VARIANCES, Row
from mousse_core.kernels.scaling import VALUE_LIMIT
from mousse_core.results import Change, Feature

Floats: TypeAlias = NDArray[np.float64]
Limits: TypeAlias = tuple[Floats, NDArray[np.integer[Any]]]
"""Per feature, the least change that matters and its direction: 1 up, -1 down, 0 both."""

MOST_FEATURES = 10

SUSPECT_SIGMAS = 3.5
"""A feature this far from what the others predict is left out of predicting them."""

SUSPECT_ROUNDS = 8

PLAIN_SIGMAS = 6.0
"""A feature this far off has changed, however much more another has."""


@dataclass(frozen=True)
class Alarm:
    """The entity and the bank's scratch space, just after the kernel judged the row `raw`."""

    entity: Record
    scratch: Record
    rules: Record
    raw: Floats
    verdict: Record

    def track(self, name: str) -> Floats:
        return self._trimmed(self.entity["tracks"][Tracks._fields.index(name)])

    def vector(self, name: str, view: int = 0) -> Floats:
        """One of `Row`'s vectors."""
        first = {"deviations": DEVIATIONS, "variances": VARIANCES}.get(
            name, Row._fields.index(name)
        )
        return self._trimmed(self.scratch["vectors"][(first + view) * len(self.entity["scale"]) :])

    def in_user_units(self, scaled: Floats) -> Floats:
        if self.rules["paper"]:
            return scaled
        location, scale = (self._trimmed(self.scratch[name]) for name in ("location", "scale"))
        return location + np.clip(scale, 0, VALUE_LIMIT) * scaled

    def _trimmed(self, vector: NDArray[Any]) -> Floats:
        return vector[: self.entity["head"]["width"]].astype(np.float64)


def explain(alarm: Alarm, row: int, timed: bool, limits: Limits | None) -> Change | None:
    """The change, or None if it rests on nothing that the limits let through."""
    paper, tally, verdict = alarm.rules["paper"], alarm.scratch["tally"], alarm.verdict
    view = RESIDUAL if paper else int(tally["leading_view"])
    onset = _onset(alarm, view)
    seq = int(verdict["seq"])
    onset_seq = seq - (seq - int(onset["seq"])) % 2**32

    if paper:
        scaled, residual = alarm.vector("values"), alarm.vector("leaf_residual")
        weights, expected = residual**2, scaled - residual
    else:
        scaled = alarm.track("last")
        weights, expected = _blame(alarm, view, lasting=onset_seq < seq)
    observed, expected = alarm.in_user_units(scaled), alarm.in_user_units(expected)
    present = np.flatnonzero(alarm.vector("present"))
    observed[present] = alarm.raw[present]  # Neither clipped nor rounded.

    if limits is not None:
        weights = _within_limits(weights, observed / 2 - expected / 2, limits, paper)
        if not weights.any():
            return None
    if paper:
        spread = np.full(len(weights), np.sqrt(alarm.entity["nodes"]["noise"][tally["leaf"]]))
    else:
        sigma = np.sqrt(alarm.vector("variances", RESIDUAL))
        spread = alarm.in_user_units(sigma) - alarm.in_user_units(0 * sigma)
    spread = np.where(spread > 0, spread, 1e-2 * np.maximum(abs(observed), abs(expected)) + 1e-300)
    order = np.argsort(-weights, kind="stable")[:MOST_FEATURES]
    shares = weights / (weights.sum() or 1.0)
    features = tuple(
        Feature(int(j), float(shares[j]), float(observed[j]), float(expected[j]), float(spread[j]))
        for j in order[: max(np.count_nonzero(weights), 1)]
    )
    score, threshold = float(verdict["score"]), float(verdict["threshold"])
    onset_time = int(onset["time"]) if timed else None
    return Change(seq, onset_seq, VIEWS[view], score, threshold, features, row, onset_time)


def _onset(alarm: Alarm, view: int) -> Record:
    """The mark of the GLR's maximising k."""
    marks, window, tally = alarm.entity["marks"], alarm.entity["window"], alarm.scratch["tally"]
    opened = np.flatnonzero(window[0])
    newest_first = opened[np.argsort(window[0, opened])]
    lengths, sums = window[0, newest_first], window[1 + view, newest_first]
    if alarm.rules["paper"]:
        return marks[newest_first[np.argmax(np.abs(sums) / np.sqrt(lengths))]]
    if tally["test"] == LONE_ROW:
        return marks[newest_first[0]]
    if view >= SPIKY_VIEWS:  # Its score rests on the latest rows, but its evidence rose earlier.
        return marks[newest_first[np.argmax(sums / np.sqrt(lengths))]]
    back = np.argmax(
        sums / np.sqrt(lengths + tally["correlations"][view] * lengths * (lengths - 1))
    )
    # A change's first row has its evidence capped, so the maximum may leave that row out.
    capped = back + 1 < len(sums) and sums[back + 1] - sums[back] > 0.99 * RISES[RESIDUAL]
    return marks[newest_first[back + capped]]


def _blame(alarm: Alarm, view: int, lasting: bool) -> tuple[Floats, Floats]:
    """Each feature's squared z-score beyond what chance gives, and its expected scaled value."""

    def squared_z(view: int) -> Floats:
        return alarm.vector("deviations", view) ** 2 / alarm.vector("variances", view)

    if view == JUMP:
        energy = squared_z(JUMP)
        expected = alarm.track("last") - alarm.vector("deviations", JUMP)
    elif view == SHIFT:
        energy, expected = squared_z(SHIFT), alarm.track("baseline")
    else:
        expected = _predict_from_the_unmoved(alarm)
        deviation = alarm.vector("seen") * (alarm.track("last") - expected)
        energy = deviation**2 / alarm.vector("variances", RESIDUAL)
        if lasting or view == DRIFT:
            energy += squared_z(DRIFT)
    energy *= alarm.vector("established")
    excess = np.maximum(energy - 1, 0)
    return (excess if excess.any() else energy), expected


def _predict_from_the_unmoved(alarm: Alarm) -> Floats:
    """The row as the leaf and the common modes would have it, judging by features that agree.

    The kernel's least squares lets a large change pull the fit towards itself, which would spread
    the blame and drag `expected` to the observed value. So features that the rest contradict are
    left out, worst first, under a Gaussian factor model.
    """
    head, leaf = alarm.entity["head"], alarm.scratch["tally"]["leaf"]
    rank, modes, width = head["rank"], head["modes"], head["width"]
    subset = alarm.entity["vectors"][leaf * alarm.rules["subset_vectors"] :][: 1 + rank, :width]
    common = alarm.entity["tracks"][MODES : MODES + modes, :width] * alarm.vector("units")
    axes = np.vstack([subset[1:], common])
    spreads = np.concatenate([alarm.entity["spreads"][leaf, :rank], head["mode_spreads"][:modes]])
    loadings = axes.T * np.sqrt(np.maximum(spreads, 0), dtype=np.float64)

    offset, variance = alarm.vector("values") - subset[0], alarm.vector("variances", RESIDUAL)
    trusted = alarm.vector("seen") * alarm.vector("established") > 0
    for _ in range(SUSPECT_ROUNDS):
        weighted = loadings.T * (trusted / variance)
        gain = np.linalg.solve(np.eye(len(axes)) + weighted @ loadings, weighted)
        fitted = loadings @ (gain @ offset)
        leverage = np.einsum("jk,kj->j", loadings, gain)
        surprise = trusted * (offset - fitted) ** 2 / (variance * np.maximum(1 - leverage, 1e-6))
        if surprise.max() < SUSPECT_SIGMAS**2:
            break
        # With few features the worst one alone goes, as it makes all the others look nearly as bad.
        share = 0.3 if trusted.sum() > 10 * len(axes) else 1.0
        trusted &= surprise < max(share * surprise.max(), SUSPECT_SIGMAS**2)
    return np.asarray(subset[0] + fitted)


def _within_limits(weights: Floats, half_change: Floats, limits: Limits, paper: bool) -> Floats:
    """The weights of the features that matter, or zeros if those alone are no change."""
    least, direction = np.zeros((2, len(weights)))
    known = min(len(weights), len(limits[0]))
    least[:known], direction[:known] = limits[0][:known], limits[1][:known]
    kept = weights * ((np.abs(half_change) >= least / 2) & (half_change * direction >= 0))
    enough = weights.max() / 2 if paper else min(weights.max() / 2, PLAIN_SIGMAS**2)
    return kept if kept.max() >= enough else np.zeros_like(kept)
