"""Teaches Numba the vector language of `lanes`. LLVM maps it to AVX, SSE or NEON."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from mousse_core.kernels import lanes
from mousse_core.kernels.numba_internals import AbstractTemplate, cgutils, infer_global

Emit = Callable[..., Any]  # Takes an IR builder and the operands; returns the result.

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_BLOCK = ir.VectorType(ir.FloatType(), lanes.LANES)
_WORDS = ir.VectorType(_I32, lanes.LANES)
_RUN = ir.LiteralStructType([_BLOCK.as_pointer(), _I64])  # The first block; blocks per vector.


class LanesType(types.Type):  # type: ignore[misc]
    stored_as = _BLOCK


class VectorType(types.Type):  # type: ignore[misc]
    stored_as = _RUN


class StackType(types.Type):  # type: ignore[misc]
    stored_as = _RUN


class RecordsType(types.Type):  # type: ignore[misc]
    """A pointer and a count. A Numba array is seven words, which is dear to pass around."""

    stored_as = ir.LiteralStructType([cgutils.voidptr_t, _I64])

    def __init__(self, record: Any) -> None:
        super().__init__(f"Records({record})")
        self.record = record


for _kind in (LanesType, VectorType, StackType, RecordsType):
    register_model(_kind)(lambda dmm, typ: models.PrimitiveModel(dmm, typ, typ.stored_as))

_LANES, _VECTOR, _STACK = LanesType("Lanes"), VectorType("Vector"), StackType("Stack")
_INDEX, _NUMBER = types.Integer, types.Number
_FLOATS, _DOUBLES = types.CPointer(types.float32), types.CPointer(types.float64)


def _define(function: Any, parameters: tuple[Any, ...], result: Any, emit: Emit) -> None:
    """Declare `function(*parameters) -> result`, and generate its code with `emit`.

    `result` is a type, or a function from the arguments' types to one.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            fits = len(given) == len(parameters) and all(map(isinstance, given, parameters))
            if not fits:
                return None
            return (result if isinstance(result, types.Type) else result(*given))(*given)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for value, given, wanted in zip(values, signature.args, parameters, strict=True):
            if wanted is _INDEX:
                value = context.cast(builder, value, given, types.int64)
            elif wanted is _NUMBER:
                value = _broadcast(builder, context.cast(builder, value, given, types.float32))
            elif wanted is RecordsType:
                value = (value, context.get_value_type(given.record))
            operands.append(value)
        value = emit(builder, *operands)
        return context.get_dummy_value() if result == types.none else value

    infer_global(function)(Template)
    lower_builtin(function, *parameters)(lower)


def _shuffle(builder: Any, block: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(block, block, ir.VectorType(_I32, lanes.LANES)(order))


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_BLOCK(ir.Undefined), number, _I32(0))
    return _shuffle(builder, first, [0] * lanes.LANES)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _pick(relation: str) -> Emit:
    return lambda b, left, right: b.select(b.fcmp_ordered(relation, left, right), left, right)


def _compare(relation: str) -> Emit:
    return lambda b, left, right: b.uitofp(b.fcmp_ordered(relation, left, right), _BLOCK)


def _where(builder: Any, condition: Any, positive: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", condition, _BLOCK(None)), positive, otherwise)


def _words(number: int) -> Any:
    return _WORDS([number] * lanes.LANES)


def _pair(builder: Any, first: Any, second: Any) -> Any:
    """Each is cut to its upper half, which is a bfloat16."""
    halves = [builder.add(builder.bitcast(x, _WORDS), _words(0x8000)) for x in (first, second)]
    lower, upper = builder.lshr(halves[0], _words(16)), builder.and_(halves[1], _words(-0x10000))
    return builder.bitcast(builder.or_(lower, upper), _BLOCK)


def _first_of(builder: Any, pairs: Any) -> Any:
    return builder.bitcast(builder.shl(builder.bitcast(pairs, _WORDS), _words(16)), _BLOCK)


def _second_of(builder: Any, pairs: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(pairs, _WORDS), _words(-0x10000)), _BLOCK)


def _fold(combine: Emit) -> Emit:
    """Combine the lanes pairwise, in an order that never varies."""

    def emit(builder: Any, block: Any) -> Any:
        for distance in (4, 2, 1):
            partners = [lane ^ distance for lane in range(lanes.LANES)]
            block = combine(builder, block, _shuffle(builder, block, partners))
        return builder.fpext(builder.extract_element(block, _I32(0)), ir.DoubleType())

    return emit


def _block_at(builder: Any, run: Any, block: Any) -> Any:
    return builder.gep(builder.extract_value(run, 0), [block])


def _skip(builder: Any, stack: Any, count: Any) -> Any:
    first = _block_at(builder, stack, builder.mul(count, builder.extract_value(stack, 1)))
    return builder.insert_value(stack, first, 0)


def _stack_at(builder: Any, address: Any, blocks: Any) -> Any:
    run = builder.insert_value(_RUN(ir.Undefined), builder.inttoptr(address, _RUN.elements[0]), 0)
    return builder.insert_value(run, blocks, 1)


def _load(builder: Any, vector: Any, block: Any) -> Any:
    return builder.load(_block_at(builder, vector, block), align=4)


def _store(builder: Any, vector: Any, block: Any, value: Any) -> Any:
    """Unfenced, a `where` that keeps old values becomes a masked store, which is slow on AMD."""
    value = _call(builder, "llvm.arithmetic.fence.v8f32", _BLOCK, value)
    return builder.store(value, _block_at(builder, vector, block), align=4)


def _entries(builder: Any, vector: Any) -> Any:
    return builder.bitcast(builder.extract_value(vector, 0), ir.FloatType().as_pointer())


def _as_pointer(pointee: Any) -> Emit:
    return lambda builder, address: builder.inttoptr(address, pointee.as_pointer())


def _records_at(builder: Any, address: Any, count: Any, dtype: Any) -> Any:
    first = builder.inttoptr(address, cgutils.voidptr_t)
    return cgutils.make_anonymous_struct(builder, [first, count], RecordsType.stored_as)


def _record(builder: Any, records: Any, index: Any) -> Any:
    run, pointer_type = records
    return builder.gep(builder.bitcast(builder.extract_value(run, 0), pointer_type), [index])


def _prefetch(builder: Any, address: Any) -> Any:
    pointer = builder.inttoptr(address, cgutils.voidptr_t)
    read, keep_close, data = _I32(0), _I32(2), _I32(1)
    return _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, read, keep_close, data)


_BINARY: list[tuple[tuple[Any, ...], Emit]] = [
    ((operator.add, operator.iadd), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv),
    ((operator.gt,), _compare(">")),
    ((operator.lt,), _compare("<")),
    ((lanes.greater,), _pick(">")),
    ((lanes.lesser,), _pick("<")),
]
for _functions, _emit in _BINARY:
    for _function in _functions:
        for _both in ((LanesType, LanesType), (LanesType, _NUMBER), (_NUMBER, LanesType)):
            _define(_function, _both, _LANES, _emit)

_define(abs, (LanesType,), _LANES, lambda b, x: _call(b, "llvm.fabs.v8f32", _BLOCK, x))
_define(lanes.root, (LanesType,), _LANES, lambda b, x: _call(b, "llvm.sqrt.v8f32", _BLOCK, x))
_define(lanes.where, (LanesType,) * 3, _LANES, _where)
_define(lanes.pair, (LanesType,) * 2, _LANES, _pair)
_define(lanes.first_of, (LanesType,), _LANES, _first_of)
_define(lanes.second_of, (LanesType,), _LANES, _second_of)
_define(lanes.splat, (_NUMBER,), _LANES, lambda b, x: x)
_define(lanes.across, (LanesType,), types.float64, _fold(ir.IRBuilder.fadd))
_define(lanes.largest, (LanesType,), types.float64, _fold(_pick(">")))

_define(len, (VectorType,), types.int64, lambda b, vector: b.extract_value(vector, 1))
_define(operator.getitem, (VectorType, _INDEX), _LANES, _load)
_define(operator.setitem, (VectorType, _INDEX, LanesType), types.none, _store)
_define(operator.getitem, (StackType, _INDEX), _VECTOR, _skip)
_define(operator.add, (StackType, _INDEX), _STACK, _skip)


@infer_global(lanes.named_vectors)
class _NamedVectors(AbstractTemplate):  # type: ignore[misc]
    prefer_literal = True

    def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
        if isinstance(given[1], types.IntegerLiteral):
            return types.UniTuple(_VECTOR, given[1].literal_value)(*given)
        return None


@lower_builtin(lanes.named_vectors, StackType, types.IntegerLiteral)  # type: ignore[untyped-decorator]
def _named_vectors(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vectors = [_skip(builder, values[0], _I64(n)) for n in range(len(signature.return_type))]
    return context.make_tuple(builder, signature.return_type, vectors)


_define(lanes.after, (types.CPointer, _INDEX), _FLOATS, lambda b, start, n: b.gep(start, [n]))
_define(lanes.entries, (VectorType,), _FLOATS, _entries)
_define(lanes.stack_at, (_INDEX, _INDEX), _STACK, _stack_at)
_define(lanes.floats_at, (_INDEX,), _FLOATS, _as_pointer(ir.FloatType()))
_define(lanes.doubles_at, (_INDEX,), _DOUBLES, _as_pointer(ir.DoubleType()))
_define(lanes.prefetch, (_INDEX,), types.none, _prefetch)

_define(
    lanes.records_at,
    (_INDEX, _INDEX, types.DType),
    lambda *given: RecordsType(given[2].dtype),
    _records_at,
)
_define(operator.getitem, (RecordsType, _INDEX), lambda records, index: records.record, _record)
_define(len, (RecordsType,), types.int64, lambda b, records: b.extract_value(records[0], 1))
