"""The drills that the default fails today, and why. Each must fail until its line is removed."""

import pytest

SHORTFALLS = {
    "test_a_fault_is_told": {
        "leak_in_a_young_entity": "no shift is checked before the slow EWMA has a full memory",
        "ramp_over_an_hour": "no shift is checked before the slow EWMA has a full memory",
        "last_feature_left_steps": "a row too sparse for the tree is not judged at all",
        "another_feature_turns_erratic_just_after": "a cooldown takes its new noise for the usual",
        "leak_after_garbage": "it is told in only six trials of ten",
    },
    "test_routine_raises_at_most_twice_the_alarms_asked": {
        "machine_that_is_switched_off": "in a wide entity, some switches still pass for a crowd",
    },
    "test_what_matters_is_still_told": {
        "small_steps_add_up": "each step is measured from the one before",
        "small_leak_adds_up": "the baseline follows the leak",
    },
    "test_it_carries_on_warm_with_no_burst_of_alarms": {
        "bursts_of_work": "0.1.0 kept too little to fill the peaks",
    },
}


@pytest.fixture(autouse=True)
def _expect_shortfalls(request):
    test, _, case = request.node.name.removesuffix("]").partition("[")
    if reason := SHORTFALLS.get(test, {}).get(case):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
