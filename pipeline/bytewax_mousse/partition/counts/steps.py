"""One step of all of an entity's tests: a bucket that has closed, or a run of empty ones."""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.counts.evidence import threshold
from bytewax_mousse.partition.counts.faults import check_recovery, follow_fault
from bytewax_mousse.partition.counts.layout import (
    AMOUNT,
    DAY,
    DOWN,
    EARLIER,
    PLOTTED_STEPS,
    RATE,
    SHARE,
    UP,
    VOLUME_KEY,
    Pool,
)
from bytewax_mousse.partition.counts.tally import drop_pending, fold
from bytewax_mousse.partition.counts.volume import add_buckets
from bytewax_mousse.partition.counts.windows import (
    StepCounts,
    add_step,
    begin_step,
    is_in_doubt,
    learn_overdispersion,
    weigh,
)
from mousse_connectors.batches import NO_TIME

NO_CLOCK = NO_TIME  # In place of local time's lead: a holiday, or a time that is no date.
LONGEST_GAP = 8 * DAY  # An entity that is idle for longer has gone.
# What is usual fades over two weeks or so many steps, whichever is less, but never to few trials.
_MEMORY, _MEMORY_STEPS, _LEAST_TRIALS = 14 * DAY, 5000, 200
# The slices of the volume save up so many events for a step, unless it has this much evidence.
_SLICE_STEP_EVENTS, _MOVING = 30, 9
_LEAST_COUNT, _MOST_RATIO = 1e-3, 1e6  # Beyond these, a rate is not one of counts.


@inner
def _begin(pool: Pool, at: int, time: int) -> None:
    head = pool.heads[at]
    head["steps"] += 1
    place = head["steps"] % PLOTTED_STEPS
    head["plot_time"][place], head["plot_seq"][place] = time, head["seq"]
    for row in range(at + 1, at + 1 + head["tests"]):
        pool.tests[row]["plot"][place] = math.nan


@inner
def _judge(head: Any, test: Any, value: float) -> float:
    """Finish a test's step. Returns its evidence for a new fault."""
    test["step"], test["plot"][head["steps"] % PLOTTED_STEPS] = head["steps"], value
    found = weigh(test)
    if test["faulty"]:
        follow_fault(test)
    return found


@inner
def _needs_attention(pool: Pool, at: int, evidence: float) -> bool:
    parameters, head = pool.parameters[0], pool.heads[at]
    for row in range(at + 1, at + 1 + (head["tests"] if head["faults"] else 0)):
        if pool.tests[row]["faulty"]:
            check_recovery(pool.tests[row], head["seq"], parameters["recover_rows"])
    evidence *= parameters["sensitivity"]
    head["alarmed"] = evidence > 0 and evidence >= threshold(parameters, head)
    return bool(head["faults"] or head["alarmed"])


@inner
def step_gap(pool: Pool, at: int, last: int, ahead: int, learns: bool) -> bool:
    """Take the buckets up to the one at `last` as empty. True if that needs attention."""
    head, width = pool.heads[at], pool.parameters[0]["width"]
    if not head["intervals"] or head["time"] == NO_TIME or last <= head["time"]:
        return False
    start, head["time"] = head["time"] + width, last
    head["dormant"] |= float(last) - float(head["row_time"]) > LONGEST_GAP
    if head["dormant"] or ahead == NO_CLOCK:
        return False
    buckets = (last - start + width + width // 2) // width  # Local days differ in length.
    if buckets < 1:
        return False
    _begin(pool, at, last)
    begin_step(pool.tests[at + 1])
    add_buckets(pool, at, start, buckets, 0.0, ahead, learns)
    return _needs_attention(pool, at, _judge(head, pool.tests[at + 1], 0.0))


@inner
def step_row(pool: Pool, at: int, time: int, volume: float, ahead: int, learns: bool) -> bool:
    """Judge the bucket that has closed, and learn from it. True if that needs attention.

    `volume` is NaN if it is not known.
    """
    head, width, found = pool.heads[at], pool.parameters[0]["width"], 0.0
    _begin(pool, at, time)
    # A bucket that was taken for empty has had its step, unless the clock has been put back.
    is_next = time > head["time"] + width // 2 or time < head["row_time"]
    is_next |= float(head["time"]) - float(time) > DAY
    if is_next and head["intervals"] and ahead != NO_CLOCK and not math.isnan(volume):
        begin_step(pool.tests[at + 1])
        add_buckets(pool, at, time, 1, volume, ahead, learns)
        found = _judge(head, pool.tests[at + 1], volume)
    fading = 1 / _MEMORY_STEPS
    if head["row_time"] != NO_TIME and time > head["row_time"]:
        fading = max(fading, (float(time) - float(head["row_time"])) / _MEMORY)
    kept, events = math.exp(-fading), 0.0
    for row in range(at + 1, at + 1 + head["tests"]):
        test = pool.tests[row]
        # With three buckets open, the total has folded the second, and so its shares must too.
        if test["bucket"] <= max(time, pool.tests[at + 1]["bucket"] - 1) or time == NO_TIME:
            fold(test)
        if row == at + 1:
            events = test["pending_observed"][EARLIER]
        is_share = row == at + 1 or test["kind"] == SHARE
        trials = events if is_share else test["pending_trials"][EARLIER]
        test["weight"] *= kept
        if test["parent"] == VOLUME_KEY:
            trials += test["pending_trials"][EARLIER]
            if trials < _SLICE_STEP_EVENTS and not _is_moving(pool.tests[at + 1]):
                test["pending_trials"][EARLIER] = trials
                continue
        if trials > _LEAST_COUNT:
            if test["kind"] == RATE:
                most = _MOST_RATIO * trials
                test["pending_observed"][EARLIER] = min(test["pending_observed"][EARLIER], most)
            if row > at + 1:
                found = max(found, _step_test(pool, at, test, trials, time, learns))
            if learns and not head["frozen"]:
                _learn(test, trials, kept)
        drop_pending(test, EARLIER)
    head["time"] = time if is_next else head["time"]
    head["row_time"], head["missed"], head["dormant"] = time, 0.0, False
    return _needs_attention(pool, at, found)


@inlined
def _is_moving(volume: Any) -> bool:
    return bool(volume["faulty"] or max(volume["evidence"][DOWN], volume["evidence"][UP]) > _MOVING)


@inlined
def _step_test(pool: Pool, at: int, test: Any, trials: float, time: int, learns: bool) -> float:
    head, rest, excess = pool.heads[at], 0.0, 0.0
    observed, raw = test["pending_observed"][EARLIER], test["pending_raw"][EARLIER]
    value, history = (raw if test["kind"] == AMOUNT else observed) / trials, test["usual_trials"]
    usual = test["usual_observed"] / history if history else observed / trials
    if test["kind"] == RATE and test["parent"]:
        row = at + 1
        while pool.tests[row]["key"] != test["parent"]:  # It comes earlier, and has had its step.
            row += 1
        whole = pool.tests[row]
        rest = max(whole["trials"][0] - trials, 0.0)
        excess = whole["observed"][0] - whole["expected"][0] - (observed - trials * usual)
    step = StepCounts(
        observed, trials, raw, usual, usual, history, 1.0, time, head["seq"], rest, excess
    )
    is_suspect = is_in_doubt(test)
    begin_step(test)
    add_step(test, step)
    if test["parent"] == VOLUME_KEY:  # It only ever explains a move of the volume.
        test["step"], test["evidence"][DOWN], test["evidence"][UP] = head["steps"], 0.0, 0.0
        if _is_moving(pool.tests[at + 1]):
            weigh(test)
        return 0.0
    found = _judge(head, test, value)
    if history and learns and not (head["frozen"] or is_suspect):
        learn_overdispersion(test, step)
    return found


@inlined
def _learn(test: Any, trials: float, kept: float) -> None:
    kept = min(max(kept, _LEAST_TRIALS / max(test["usual_trials"], 1.0)), 1.0)
    test["usual_trials"] = kept * test["usual_trials"] + trials
    test["usual_observed"] = kept * test["usual_observed"] + test["pending_observed"][EARLIER]
    test["usual_squares"] = kept * test["usual_squares"] + test["pending_squares"][EARLIER]
    test["usual_raw"] = kept * test["usual_raw"] + test["pending_raw"][EARLIER]
