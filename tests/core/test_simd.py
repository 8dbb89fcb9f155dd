"""The SIMD language and its structs, against NumPy."""

import numpy as np
import pytest
from numba import njit

from mousse_core.simd import (
    OPTIONAL,
    SAVED,
    SCRATCH,
    Bytes,
    Float32,
    Numbers,
    Stack,
    Struct,
    Vector,
    saved,
    scratch,
)
from mousse_core.simd.jit import OPTIONS
from mousse_core.simd.ops import clip, hmax, hsum, live, median, pair, sqrt, unpair, where
from mousse_core.simd.struct_codegen import opener
from mousse_core.simd.structs import fields_of
from mousse_core.state.layout import Layout


class Operands(Struct, name="operands"):
    left: Vector
    right: Vector
    third: Vector


class Work(Struct, name="work"):
    factor = 3.0

    operands: Operands
    calls: int
    total: float
    most: Float32
    small: Bytes
    doubles: Numbers
    results: Stack = saved("depth")
    fixed: Vector = scratch(11)

    def run(self):
        left, right, third = self.operands.left, self.operands.right, self.operands.third
        for j in range(self.blocks):
            a, b, c = left[j], right[j], third[j]
            self.results[0][j] = (1.0 - a) * b / self.factor + (a > b) - (a < 0.0)
            self.results[1][j] = clip(sqrt(abs(a)), 0.5, b)
            self.results[2][j] = where(a, b, c)
            self.results[3][j] = median(a, b, c)
            self.results[4][j], self.results[5][j] = unpair(pair(b, c))
            self.small[j] -= 1.0 + (a > 0.0)
        self.total, self.most = hsum(left[0]), hmax(left[0])
        self.doubles[2] = len(self.fixed)
        self.calls += 1


open_work = opener(Work)


@njit(**OPTIONS)
def run(own, shared, table, blocks):
    open_work(own, shared, 0, table, blocks).run()


def worked(left, right, third):
    layout, room = Layout.of(fields_of(Work), {"depth": 6}, []), len(left)
    memory = {region: np.zeros(1, layout.dtype(region, room)) for region in (SAVED, SCRATCH)}
    work = Work({region: array[0] for region, array in memory.items()})
    for vector, values in zip(("left", "right", "third"), (left, right, third), strict=True):
        live(getattr(work.operands, vector))[:] = values
    addresses = (array.ctypes.data for array in memory.values())
    run(*addresses, layout.offset_table(fields_of(Work), room).ctypes.data, room // 8)
    return work


@pytest.mark.parametrize("room", [8, 24])
def test_the_language_agrees_with_numpy_and_compiles_to_vectors(room):
    left, right, third = np.random.default_rng(0).normal(size=(3, room)).astype(np.float32)
    work = worked(left, right, third)

    arithmetic, clipped, chosen, middle, first, second = work.results
    np.testing.assert_array_equal(arithmetic, (1 - left) * right / 3 + (left > right) - (left < 0))
    np.testing.assert_array_equal(clipped, np.minimum(np.sqrt(abs(left)).clip(0.5), right))
    np.testing.assert_array_equal(chosen, np.where(left > 0, right, third))
    np.testing.assert_array_equal(middle, np.median([left, right, third], axis=0))
    np.testing.assert_allclose([first, second], [right, third], rtol=2**-8)
    np.testing.assert_array_equal(work.small, -1 - (left > 0))
    halves = left[:4] + left[4:8]
    quarters = halves[:2] + halves[2:]
    assert (work.total, work.most) == (quarters[0] + quarters[1], left[:8].max())
    assert (work.calls, work.doubles[:4].tolist()) == (1, [0, 0, 2, 0])
    assert "fmul <8 x float>" in run.inspect_llvm(run.signatures[0])


def test_where_takes_only_the_chosen_number_and_only_above_zero():
    condition = [1, 1e-30, np.inf, 0, -0.0, -1, -np.inf, np.nan]
    positive = [1, 2, 3, np.nan, np.inf, np.nan, np.inf, np.nan]
    otherwise = [np.nan, np.inf, np.nan, 4, 5, 6, 7, 8]

    assert worked(condition, positive, otherwise).results[2].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


def test_two_structs_cannot_share_a_name():
    class Twin(Struct, name="operands", region=OPTIONAL):
        operands: Operands

    with pytest.raises(TypeError, match="one name"):
        fields_of(Twin)
