import pickle

import numpy as np
import pytest

from benchmarks.datasets.pickled_array import read_pickled_array

VALUES = np.arange(6).reshape(2, 3) / 4


@pytest.fixture
def read(tmp_path):
    def from_bytes(content):
        (tmp_path / "array.pkl").write_bytes(content)
        return read_pickled_array(tmp_path / "array.pkl")

    return from_bytes


@pytest.mark.parametrize("protocol", range(5))
@pytest.mark.parametrize("array", [VALUES, np.asfortranarray(VALUES), VALUES.astype(">f4")])
def test_an_array_of_numbers_is_read(read, array, protocol):
    assert read(pickle.dumps(array, protocol)).tolist() == VALUES.tolist()


def test_so_is_one_from_python_2(read):
    content = (
        b"cnumpy.core.multiarray\n_reconstruct\n(cnumpy\nndarray\n(I0\ntS'b'\ntR"
        b"(I1\n(I2\ntcnumpy\ndtype\n(S'u1'\nI0\nI1\ntR(I3\nS'|'\nNNNI-1\nI-1\nI0\ntb"
        b"I00\nS'\\x07\\xff'\ntb."
    )
    assert read(content).tolist() == [7, 255]


def test_a_function_that_the_file_names_is_not_called(read, tmp_path):
    with pytest.raises(pickle.UnpicklingError, match=r"os\.mkdir, which is not allowed"):
        read(f"cos\nmkdir\n(V{tmp_path}/made\ntR.".encode())
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("content", "reason"), [(np.array([None]), "not numbers"), ([1.5], "not hold a NumPy array")]
)
def test_anything_else_is_refused(read, content, reason):
    with pytest.raises(pickle.UnpicklingError, match=reason):
        read(pickle.dumps(content, 4))
