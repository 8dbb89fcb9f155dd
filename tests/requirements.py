"""One rule for tests that need something from outside: skip on a laptop, fail under CI."""

import os

import pytest


def require(available, why):
    if available:
        return
    if os.environ.get("CI"):
        pytest.fail(f"CI must run this test, but {why}", pytrace=False)
    pytest.skip(why)
