import pytest

from mousse_connectors.files import delimited, source


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A name that says nothing of the format."""
    return tmp_path_factory.mktemp("files") / "data"


@pytest.fixture(scope="module")
def small_blocks():
    """Lets a file of some hundred lines span many blocks, cut at odd places."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "CHUNK_BYTES", 251)
        patch.setattr(delimited, "_BYTES_PER_COLUMN", 1)
        yield
