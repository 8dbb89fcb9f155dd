"""Turns an alarm into a `Change`: what was seen, since when, in which features, against what.

Alarms are rare, so this is plain NumPy over what the kernel left behind. A change says what a plot
would show: whichever test fired, a feature that lies in plain sight is named first, and is
described against its own level before the onset.
"""

import numpy as np

from mousse_core.account import Account
from mousse_core.alarm import Alarm, Floats
from mousse_core.kernels.memories import CLEARLY_MORE, FEW_ROWS, OUTLYING, SMALL_SHARE
from mousse_core.kernels.model import (
    CALENDAR,
    CROWD,
    DRIFT,
    FROZEN,
    JUMP,
    LASTING,
    RESIDUAL,
    SHIFT,
    STEP,
    STILL,
)
from mousse_core.kernels.residuals import RECENT_STEP
from mousse_core.kernels.thresholds import FLOORS
from mousse_core.limits import Limits, dismiss, within_limits
from mousse_core.prediction import predict_from_the_unmoved
from mousse_core.results import Change, Feature
from mousse_core.schedule import Schedule

MOST_FEATURES = 10

WIDTH_IN_SPREADS = 3.5
"""The mean range of 16 Gaussian values."""

STILL_SPREAD = 0.01
"""As a part of the move, the spread reported for a feature that had none."""

_KINDS = {JUMP: "jump", STEP: "step", STILL: "step", CROWD: "crowd"}


def explain(alarm: Alarm, row: int, timed: bool, limits: Limits | None) -> Change | None:
    """The change, or None if it is routine or rests on nothing that the limits let through."""
    paper = bool(alarm.rules["paper"])
    schedule = None if alarm.calendar is None else Schedule(alarm.calendar, alarm)
    if schedule and alarm.test == CALENDAR:
        account = schedule.account()
    else:
        account = (_published if paper else _default)(alarm)
    if schedule and schedule.excuses(account):
        return None
    kind, back, weights, observed, expected, spread = account
    if not paper:  # As for a count, nothing below 0 is expected of what has never been there.
        never = alarm.level(alarm.track("lowest")) >= 0
        expected = np.where(never, np.maximum(expected, 0), expected)
    seq, (onset_seq, onset_time) = int(alarm.verdict["seq"]), alarm.mark(back)
    if paper:
        alarm.entity["window"] = 0  # The GLR's reset, which had to wait for the onset to be read.
    half_move = observed / 2 - expected / 2
    if limits is not None and kind != "frozen":  # That is no move, and has no direction.
        weights = within_limits(weights, half_move, limits, enough=np.inf if paper else 1.0)
        if not weights.any():
            if not paper:
                dismiss(alarm, half_move, limits)
            return None
    spread = np.where(spread > 0, spread, STILL_SPREAD * np.abs(half_move) + np.finfo(float).tiny)
    order = np.argsort(-weights, kind="stable")[:MOST_FEATURES]
    numbers = np.column_stack([weights / (weights.sum() or 1.0), observed, expected, spread])
    named = order[: max(np.count_nonzero(weights), 1)].tolist()
    features = tuple(Feature(j, *numbers[j].tolist()) for j in named)
    score, threshold = float(alarm.verdict["score"]), float(alarm.verdict["threshold"])
    time = onset_time if timed else None
    return Change(seq, onset_seq, kind, score, threshold, features, row, time)


def _published(alarm: Alarm) -> Account:
    observed, residual = alarm.vector("values"), alarm.vector("leaf_residual")
    expected, present = observed - residual, np.flatnonzero(alarm.vector("present"))
    observed[present] = alarm.raw[present]  # Neither clipped nor rounded.
    noise = alarm.entity["nodes"]["noise"][alarm.scratch["tally"]["leaf"]]
    spread = np.full(len(residual), np.sqrt(noise), np.float64)
    return Account("residual", alarm.likeliest_onset(), residual**2, observed, expected, spread)


def _default(alarm: Alarm) -> Account:
    if alarm.test in (SHIFT, FROZEN):
        return _slow(alarm)
    if alarm.test not in (RESIDUAL, DRIFT):
        return _sudden(alarm)
    subtle, plain = _unexplained(alarm), _in_sight(alarm, alarm.likeliest_onset())
    seen = plain.weights > SMALL_SHARE
    if not seen.any():
        return subtle
    # The features in plain sight lead, and keep their order.
    weights = plain.weights * max(subtle.weights.max() / plain.weights[seen].min(), 1.0)
    columns = zip((weights, *plain[3:]), subtle[2:], strict=True)
    back = plain.back if plain.weights.max() > 1 else subtle.back
    return Account(subtle.kind, back, *(np.where(seen, own, other) for own, other in columns))


def _spreads(alarm: Alarm) -> Floats:
    return alarm.track("usual_width") / WIDTH_IN_SPREADS


def _in_sight(alarm: Alarm, back: int) -> Account:
    """Each feature's furthest value since the onset, against the values before that."""
    latest = alarm.latest() / 2  # So that differences cannot overflow.
    span = int(np.clip(back + 1, LASTING, len(latest) // 2))
    since, before = latest[:span], latest[span:]
    low, high = before.min(axis=0), before.max(axis=0)
    gaps = np.maximum(np.maximum(since - high, low - since), 0)
    # The newest value speaks for the move, unless that is over.
    furthest = np.argmax(gaps >= gaps.max(axis=0) / CLEARLY_MORE, axis=0)
    features = np.arange(latest.shape[1])
    width = np.maximum(high - low, alarm.track("usual_width") / 2)
    widths = np.divide(
        gaps.max(axis=0), width, np.zeros(len(width)), where=width > gaps.max(0) / 1e9
    )
    weights = np.square(widths / CLEARLY_MORE)

    lead = int(np.argmax(weights))
    outside = np.flatnonzero(gaps[:, lead] >= gaps[:, lead].max() / CLEARLY_MORE)
    observed, expected = 2 * since[furthest, features], 2 * np.median(before, axis=0)
    return Account("jump", int(outside.max()), weights, observed, expected, _spreads(alarm))


def _sudden(alarm: Alarm) -> Account:
    """Ranked by each feature's own yardstick, so that a habitual spike beside it does not lead."""
    test, latest = alarm.test, alarm.latest()
    excess = np.maximum(alarm.ratios(JUMP) / FLOORS[JUMP], alarm.ratios(STEP) / FLOORS[STEP])
    woke = alarm.ratios(STILL)
    if test == JUMP:
        weights = np.square(excess)
    elif test == CROWD:
        scale, departure = alarm.vector("scale"), np.abs(alarm.vector("departure"))
        members = alarm.ratios(CROWD) * (1 + (departure > OUTLYING * scale) * excess)
        weights = np.square(members / (CLEARLY_MORE * OUTLYING))
    else:
        news = np.maximum(alarm.vector("news"), alarm.vector("record")) / FLOORS[STEP]
        lead = woke / woke.max() * max(CLEARLY_MORE * news.max(), 1) if test == STILL else woke
        weights = np.square(np.maximum(news, lead))
    weights *= weights >= min(SMALL_SHARE, weights.max() * SMALL_SHARE)
    before = np.median(latest[LASTING:] / 2, axis=0)
    lead_moves = np.abs(latest[:LASTING, np.argmax(weights)] / 2 - before[np.argmax(weights)])
    back = int(np.cumprod(lead_moves >= lead_moves[0] / CLEARLY_MORE).sum()) - 1
    back = LASTING - 1 if test in (STEP, STILL) else back
    return Account(_KINDS[test], back, weights, latest[0], 2 * before, _spreads(alarm))


def _slow(alarm: Alarm) -> Account:
    """A creep is older than the window can tell, so its onset is the oldest row known."""
    excess = alarm.ratios(alarm.test) / alarm.floor(alarm.test)
    weights, spread = np.square(excess) * (excess > 1 - SMALL_SHARE), _spreads(alarm)
    baseline = alarm.level(alarm.track("baseline"))
    repeats = int(alarm.vector("repeats")[np.argmax(weights)])
    if alarm.test == SHIFT and repeats < FEW_ROWS:  # One that sticks far out is a shift too.
        level = alarm.level(alarm.track("fast"))
        return Account("shift", len(alarm.entity["marks"]), weights, level, baseline, spread)
    return Account("frozen", repeats - 1, weights, alarm.latest()[0], baseline, spread)


def _unexplained(alarm: Alarm) -> Account:
    """Against the tree's prediction, by each feature's squared z-score beyond what chance gives."""
    predicted, variance = predict_from_the_unmoved(alarm), alarm.vector("variance")
    deviation = alarm.vector("seen") * (alarm.vector("values") - predicted)
    back, kind = alarm.likeliest_onset(), "residual"
    energy = deviation**2 / variance
    if alarm.test == DRIFT:
        energy = (OUTLYING * alarm.ratios(DRIFT)) ** 2 * (alarm.ratios(DRIFT) > 1)
    elif back:  # The rows since the onset have only this much say in the recent mean square.
        say = 1 - (1 - RECENT_STEP) ** (back + 1)
        energy = (energy + back * (1 + (alarm.track("recent") / variance - 1) / say)) / (back + 1)
    energy *= alarm.vector("established")
    excess = np.maximum(energy - 1, 0)
    weights = (excess if excess.any() else energy) / (CLEARLY_MORE * OUTLYING) ** 2

    latest, expected = alarm.latest(), alarm.in_user_units(predicted)
    if alarm.test == DRIFT:
        lead = int(np.argmax(weights))
        moves = np.diff(latest[: max(back, LASTING) + 2, lead] / 2)
        to_and_fro = abs(moves.mean()) * OUTLYING < np.abs(moves).mean()
        scatters = np.median(np.abs(moves)) > _spreads(alarm)[lead]
        kind = "erratic" if to_and_fro and scatters else "drift"
    return Account(kind, back, weights, latest[0], expected, alarm.scales() * np.sqrt(variance))
