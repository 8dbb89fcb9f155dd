"""The drills that the default fails today, and why. Each must fail until its line is removed."""

import pytest

SHORTFALLS = {
    "test_a_fault_is_told": {
        "last_feature_left_steps": "a row too sparse for the tree is not judged at all",
        "another_feature_turns_erratic_just_after": "a cooldown takes its new noise for the usual",
    },
    "test_routine_raises_at_most_twice_the_alarms_asked": {
        "machine_that_is_switched_off": "in a wide entity, some switches still pass for a crowd",
    },
}


@pytest.fixture(autouse=True)
def _expect_shortfalls(request):
    test, _, case = request.node.name.removesuffix("]").partition("[")
    if reason := SHORTFALLS.get(test, {}).get(case):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
