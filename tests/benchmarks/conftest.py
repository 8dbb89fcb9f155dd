from fnmatch import fnmatch

import pytest

from benchmarks.accuracy.datasets import load_set
from benchmarks.datasets.sources import SETS
from benchmarks.datasets.write import write_set


@pytest.fixture
def convert(tmp_path):
    """Converts a set from files given by glob pattern, and returns its entities by name.

    It also checks that the accuracy benchmark can read what is written for them.
    """

    def from_files(name, files):
        def fetch(_, path):
            content = next(files[pattern] for pattern in files if fnmatch(path, pattern))
            local = tmp_path / "source" / path
            local.parent.mkdir(parents=True, exist_ok=True)
            local.write_bytes(content if isinstance(content, bytes) else content.encode())
            return local

        entities = SETS[name](fetch)
        write_set(tmp_path / name, entities)
        rows = [len(stream.values) for stream in load_set(tmp_path / name)]
        assert rows == [len(entity.times) for entity in entities]
        return {entity.name: entity for entity in entities}

    return from_files
