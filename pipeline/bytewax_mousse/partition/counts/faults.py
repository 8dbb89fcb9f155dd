"""Follows a test's open fault: what it has counted, how severe it is, and whether it is over."""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inner
from bytewax_mousse.partition.counts.evidence import amount_spread, evidence, overdispersion
from bytewax_mousse.partition.counts.layout import AMOUNT, CALM, FAULT, PER_SIDE, RATE, VOLUME
from bytewax_mousse.partition.counts.windows import clear, excess, merge, shifted
from bytewax_mousse.partition.incidents.severity import FLOORS, MOST_SEVERITY

_MAJOR = FLOORS["major"]
# What each kind of move scores in one step. A rate from 90% to 70% gives 52, and a share half that.
# No events at all give 300, and half of them 75. Ten times as many give 11, and a sale stays minor.
_PER_RATE, _PER_SHARE, _PER_FALL, _PER_AMOUNT = 100.0, 50.0, 300.0, 10.0
_DOUBLINGS = 4  # Severity gains its first value again when a fault has doubled in length so often.
# A fault may be major once its evidence is so far over the threshold, as one false alarm in seven
# is. For each step of evidence more, it may be twice as severe.
_MAJOR_MARGIN, _EVIDENCE_STEP = 4.0, 6.0
# Where a rate wanders, time adds little evidence. So after two more bad steps, a rate's fault has a
# quarter of its size in any case. From 63% to 43% is then major.
_RELAPSES, _SURE_SHARE, _WANDERING = 2, 0.25, 4.0
_GOOD_NEWS = 0.05  # The weight of a rise in a rate that is usually over half, and so of successes.
_MOST_SHIFT = 4.0
_RECOVERY_ODDS = 5.0  # The log odds of normal against the fault that end it.
_STILL_OFF = 9.0  # The evidence with which calmer steps are themselves a fault.
_WORSE = 1.5  # Later steps describe a fault once they are so many times as severe as all of it.


@inner
def shift_of(test: Any, window: int) -> float:
    """A window's move, in log odds, in log volume, or in spreads of an amount."""
    observed, expected = test["observed"][window], test["expected"][window]
    trials = test["trials"][window]
    if test["kind"] == AMOUNT:
        shift = (observed - expected) / trials / amount_spread(test)
    else:
        shift = math.log((observed + 0.5) / (expected + 0.5))
        if test["kind"] != VOLUME and expected <= trials:
            shift -= math.log((max(trials - observed, 0.0) + 0.5) / (trials - expected + 0.5))
    return float(min(max(shift, -_MOST_SHIFT), _MOST_SHIFT))


@inner
def _size(test: Any, window: int) -> float:
    observed, expected = test["observed"][window], test["expected"][window]
    trials = test["trials"][window]
    if test["kind"] == AMOUNT:
        return _PER_AMOUNT * shift_of(test, window) ** 2
    if test["kind"] == VOLUME or expected > trials:
        if observed < expected:
            return float(_PER_FALL * (1 - observed / expected) ** 2)
        return math.log2((observed + 1) / (expected + 1)) ** 2
    # Cohen's h, on which a point near 0 or 100% counts for more than one near 50%.
    now = math.asin(math.sqrt(min(observed / trials, 1.0)))
    distance = 2 * abs(now - math.asin(math.sqrt(expected / trials)))
    if test["kind"] != RATE:
        return distance * _PER_SHARE
    return distance * _PER_RATE * (_GOOD_NEWS if observed > expected > trials / 2 else 1.0)


@inner
def severity_of(test: Any, window: int) -> float:
    lasting = 1 + math.log2(max(float(test["steps"][window]), 1.0)) / _DOUBLINGS
    found = max(evidence(test, window), float(test["evidence"][test["side"]]))
    doublings = min((found - float(test["threshold"]) - _MAJOR_MARGIN) / _EVIDENCE_STEP, 10.0)
    size, most = _size(test, window) * float(test["breadth"]), _MAJOR * 2**doublings
    if test["kind"] == RATE and window == FAULT and test["relapses"] >= _RELAPSES:
        most = max(most, _SURE_SHARE * size * (overdispersion(test, window) >= _WANDERING))
    return float(min(size * lasting, most, MOST_SEVERITY))


@inner
def open_fault(test: Any, side: int) -> None:
    """Begin a fault with that side's best window, and unlearn that window."""
    _describe_by(test, test["best"][side])
    test["faulty"], test["recovered"], test["side"] = True, False, side
    test["relapses"] = 0
    test["severity"] = severity_of(test, FAULT)
    if test["kind"] != VOLUME and test["history"][FAULT] > 0:
        spread, trials = amount_spread(test), float(test["history"][FAULT])
        usual = test["expected"][FAULT] / test["trials"][FAULT]
        learnt = test["usual_trials"] - test["trials"][FAULT]
        raw = test["usual_raw"] - test["raw"][FAULT]
        if learnt >= trials / 2:
            test["usual_raw"] = raw / learnt * trials
        else:
            test["usual_raw"] *= trials / test["usual_trials"]
        test["usual_observed"], test["usual_trials"] = usual * trials, trials
        test["usual_squares"] = (usual * usual + spread * spread) * trials


@inner
def _describe_by(test: Any, window: int) -> None:
    clear(test, FAULT)
    clear(test, CALM)
    merge(test, FAULT, window)
    test["shift"] = shift_of(test, FAULT)


@inner
def follow_fault(test: Any) -> None:
    """Take the latest step. A second CUSUM, the other way round, finds where the fault ends."""
    side, shift = test["side"], float(test["shift"])
    latest = side * PER_SIDE
    trials = test["trials"][latest]
    usual = test["expected"][latest] / trials
    halfway = trials * shifted(test, usual, shift / 2, math.exp(shift / 2))
    gain = shift * (halfway - test["observed"][latest])
    if test["kind"] == AMOUNT:
        gain /= amount_spread(test)
    merge(test, CALM, latest)
    test["score"][CALM] += gain
    if test["score"][CALM] > 0:
        return
    merge(test, FAULT, CALM)
    clear(test, CALM)
    if gain < 0:
        test["relapses"] += 1
        severity, best = severity_of(test, FAULT), test["best"][side]
        worst = severity_of(test, best) if excess(test, best, side) > 0 else 0.0
        if worst > _WORSE * severity and worst > test["severity"]:
            _describe_by(test, best)
        test["severity"] = max(test["severity"], severity, worst)


@inner
def check_recovery(test: Any, seq: int, recover_rows: int) -> None:
    if not test["trials"][CALM]:
        return
    rows = max(float(test["steps"][CALM]), seq - test["onset_seq"][CALM] + 1)
    if rows < recover_rows or test["score"][CALM] < _RECOVERY_ODDS * overdispersion(test, CALM):
        return
    if excess(test, CALM, test["side"]) > 0 and evidence(test, CALM) > _STILL_OFF:
        test["shift"] = shift_of(test, CALM)
        merge(test, FAULT, CALM)
        clear(test, CALM)
    else:
        test["recovered"] = True
