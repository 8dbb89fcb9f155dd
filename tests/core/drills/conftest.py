"""The drills that the default fails today, and why. Each must fail until its line is removed."""

import pytest

SHORTFALLS = {
    "test_a_fault_is_told": {
        "another_feature_turns_erratic_just_after": "a cooldown takes its new noise for the usual",
    },
}


@pytest.fixture(autouse=True)
def _expect_shortfalls(request):
    test, _, case = request.node.name.removesuffix("]").partition("[")
    if reason := SHORTFALLS.get(test, {}).get(case):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
