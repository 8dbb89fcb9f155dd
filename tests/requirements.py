"""One rule for tests that need a program: skip on a laptop, and fail under CI, which installs it.

Name the program in the reason, so that `skip_summary.py` can say how to get it.
"""

import os

import pytest


def require(available, why):
    if available:
        return
    if os.environ.get("CI"):
        pytest.fail(f"CI must run this test, but {why}", pytrace=False)
    pytest.skip(why)
