"""Fixtures for the real data, which is not in the repository.

A test skips if its data is absent, under CI too. If a variable names the folder, then the data was
meant to be there, and the test fails instead.
"""

import os
from pathlib import Path

import pytest


class ReferenceFolder:
    """`folder / name` is a path that exists. Otherwise it ends the test that asked for it."""

    def __init__(self, variable, default, contents):
        self._variable, self._contents = variable, contents
        self._named = os.environ.get(variable)
        self._path = Path(self._named).resolve() if self._named else default

    def __truediv__(self, name):
        path = self._path / name
        if path.exists():
            return path
        if self._named:
            pytest.fail(f"{self._variable} is set, but there is no {path}", pytrace=False)
        pytest.skip(f"{name} is not among the {self._contents}")


@pytest.fixture(scope="session")
def data_dir(pytestconfig):
    """What `python -m benchmarks.datasets` builds: a folder per set."""
    return ReferenceFolder("TEST_DATA_DIR", pytestconfig.rootpath / "data", "benchmark sets")


@pytest.fixture(scope="session")
def samples_dir(pytestconfig):
    """Real messages and files, as their producers write them."""
    return ReferenceFolder("TEST_SAMPLES_DIR", pytestconfig.rootpath / "samples", "sample messages")
