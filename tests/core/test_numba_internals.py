"""If one of these fails after an upgrade, Numba has changed what `numba_internals` relies on."""

import importlib

import numba
import numpy as np
import pytest

from mousse_core.kernels.numba_internals import NO_RUNTIME, is_cached
from mousse_core.simd.jit import kernel


def test_a_function_without_the_runtime_cannot_allocate():
    with pytest.raises(numba.NumbaError, match="NRT required but not enabled"):
        numba.njit(**NO_RUNTIME)(lambda: np.zeros(3).sum())()


def test_a_kernel_is_compiled_once_for_all_integers():
    double = kernel(lambda number: 2 * number)
    assert numba.njit(lambda: double(1) + double(2) + double(np.int32(3)))() == 12
    assert double.signatures == [(numba.int64,)]


def test_the_cache_on_disk_can_be_asked(tmp_path, monkeypatch):
    (tmp_path / "cached_sum.py").write_text("def add(a, b):\n    return a + b\n")
    monkeypatch.syspath_prepend(tmp_path)
    add, signature = importlib.import_module("cached_sum").add, (numba.int64, numba.int64)
    assert not is_cached(numba.njit(cache=True)(add), signature)
    numba.njit(cache=True)(add).compile(signature)
    assert is_cached(numba.njit(cache=True)(add), signature)
