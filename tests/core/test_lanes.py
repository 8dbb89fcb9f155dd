from typing import NamedTuple

import numpy as np
from numba import njit

from mousse_core.kernels.lanes import (
    Vector,
    across,
    greater,
    largest,
    lesser,
    named_vectors,
    root,
    stack_at,
    where,
)
from mousse_core.simd.jit import OPTIONS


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


class Choice(NamedTuple):
    condition: Vector
    positive: Vector
    otherwise: Vector
    chosen: Vector


@njit(**OPTIONS)
def choose(address, blocks):
    choice = Choice(*named_vectors(stack_at(address, blocks) + 1, 4))
    for j in range(len(choice.chosen)):
        choice.chosen[j] = where(choice.condition[j], choice.positive[j], choice.otherwise[j])


def test_where_takes_only_the_chosen_lane_and_only_above_zero():
    memory = np.zeros((5, 8), np.float32)
    memory[1] = [1, 1e-30, np.inf, 0, -0.0, -1, -np.inf, np.nan]
    memory[2] = [1, 2, 3, np.nan, np.inf, np.nan, np.inf, np.nan]
    memory[3] = [np.nan, np.inf, np.nan, 4, 5, 6, 7, 8]
    choose(memory.ctypes.data, 1)

    assert memory[4].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


def test_named_vectors_are_a_stacks_own_memory_in_order():
    memory = np.random.default_rng(0).normal(size=(6, 24)).astype(np.float32)
    expected = memory.copy()
    expected[4] = np.where(memory[1] > 0, memory[2], memory[3])
    choose(memory.ctypes.data, 3)

    np.testing.assert_array_equal(memory, expected)
