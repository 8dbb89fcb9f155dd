import numpy as np
from numba import njit

from mousse_core.kernels.jit import OPTIONS
from mousse_core.kernels.lanes import across, greater, largest, lesser, root, stack_at


@njit(**OPTIONS)
def exercise(address):
    left, right, out = stack_at(address, 1)[0], stack_at(address, 1)[1], stack_at(address, 1) + 2
    out[0][0] = (1.0 - left[0]) * right[0] / 3 + (left[0] > right[0]) - (left[0] < 0.0)
    out[1][0] = lesser(greater(root(abs(left[0])), 0.5), right[0])
    return across(left[0]), largest(left[0])


def test_the_vector_language_agrees_with_numpy_and_compiles_to_vectors():
    memory = np.random.default_rng(0).normal(size=(4, 8)).astype(np.float32)
    left, right = memory[:2].copy()
    total, most = exercise(memory.ctypes.data)

    np.testing.assert_array_equal(memory[2], (1 - left) * right / 3 + (left > right) - (left < 0))
    np.testing.assert_array_equal(memory[3], np.minimum(np.sqrt(abs(left)).clip(0.5), right))
    halves = left[:4] + left[4:]
    quarters = halves[:2] + halves[2:]
    assert (total, most) == (quarters[0] + quarters[1], left.max())
    assert "fmul <8 x float>" in exercise.inspect_llvm(exercise.signatures[0])
