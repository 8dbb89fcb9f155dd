"""If one of these fails after an upgrade, Numba has changed what `numba_internals` relies on."""

import gc
import importlib

import numba
import numpy as np
import pytest

from mousse_core.simd.jit import OPTIONS, kernel
from mousse_core.simd.numba_internals import compiling, is_cached


def test_a_function_without_the_runtime_cannot_allocate():
    with pytest.raises(numba.NumbaError, match="NRT required but not enabled"):
        numba.njit(**OPTIONS)(lambda: np.zeros(3).sum())()


@kernel
def square(number):
    return number * number


@kernel
def square_less_one(number):
    return square(number) - 1


def test_kernels_call_each_other_with_numbers_of_64_bits():
    def call():
        return square_less_one(np.float32(4097)) + square(np.int8(100))

    with compiling():
        assert not gc.isenabled()
        assert numba.njit(call)() == 4097**2 - 1 + 10_000  # Neither fits the narrower type.
    assert gc.isenabled()


def test_the_cache_on_disk_can_be_asked(tmp_path, monkeypatch):
    (tmp_path / "cached_sum.py").write_text("def add(a, b):\n    return a + b\n")
    monkeypatch.syspath_prepend(tmp_path)
    add, signature = importlib.import_module("cached_sum").add, (numba.int64, numba.int64)
    assert not is_cached(numba.njit(cache=True)(add), signature)
    numba.njit(cache=True)(add).compile(signature)
    assert is_cached(numba.njit(cache=True)(add), signature)
