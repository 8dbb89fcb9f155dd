"""Teaches Numba the SIMD `types` and `ops`. LLVM maps it to AVX, SSE or NEON."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from mousse_core.simd import ops
from mousse_core.simd.numba_internals import ARRAY_DATA, AbstractTemplate, cgutils, infer_global
from mousse_core.simd.types import SIMD_WIDTH, Bytes, Stack, Vector

Emit = Callable[..., Any]  # Takes an IR builder and the operands; returns the result.

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_BLOCK = ir.VectorType(ir.FloatType(), SIMD_WIDTH)
_WORDS = ir.VectorType(_I32, SIMD_WIDTH)
_BYTES = ir.VectorType(ir.IntType(8), SIMD_WIDTH)
_RUN = ir.LiteralStructType([_BLOCK.as_pointer(), _I64])  # The first block; blocks per vector.


class Primitive(types.Type):  # type: ignore[misc]
    """A type that is one value in LLVM."""

    def __init__(self, name: str, stored_as: Any) -> None:
        super().__init__(name)
        self.stored_as = stored_as


class RecordsType(Primitive):
    """A pointer and a count. A Numba array is seven words, which is dear to pass around."""

    def __init__(self, record: Any) -> None:
        super().__init__(f"Records({record})", ir.LiteralStructType([cgutils.voidptr_t, _I64]))
        self.record = record


def model_of(manager: Any, given: Primitive) -> Any:
    return models.PrimitiveModel(manager, given, given.stored_as)


register_model(Primitive)(register_model(RecordsType)(model_of))

_SIMD, _VECTOR = Primitive("Simd", _BLOCK), Primitive("Vector", _RUN)
_STACK = Primitive("Stack", _RUN)
_BYTE_VECTOR = Primitive("Bytes", ir.LiteralStructType([_BYTES.as_pointer(), _I64]))
ARRAYS: dict[Any, Any] = {Vector: _VECTOR, Bytes: _BYTE_VECTOR, Stack: _STACK}
_INDEX, _NUMBER = types.Integer, types.Number
_FLOATS, _DOUBLES = types.CPointer(types.float32), types.CPointer(types.float64)


def define(function: Any, parameters: tuple[Any, ...], result: Any, emit: Emit) -> None:
    """Declare `function(*parameters) -> result`, and generate its code with `emit`.

    `result` is a type, or a function from the arguments' types to one.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            if len(given) != len(parameters) or not all(map(_fits, given, parameters)):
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

    infer_global(function, types.Function(Template))
    lower_builtin(function, *parameters)(lower)


def _fits(given: Any, wanted: Any) -> bool:
    return isinstance(given, wanted) if isinstance(wanted, type) else given == wanted


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_BLOCK(ir.Undefined), number, _I32(0))
    return builder.shuffle_vector(first, first, _WORDS(0))


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _pick(relation: str) -> Emit:
    return lambda b, left, right: b.select(b.fcmp_ordered(relation, left, right), left, right)


def _compare(relation: str) -> Emit:
    return lambda b, left, right: b.uitofp(b.fcmp_ordered(relation, left, right), _BLOCK)


def _where(builder: Any, condition: Any, positive: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", condition, _BLOCK(None)), positive, otherwise)


def _pair(builder: Any, first: Any, second: Any) -> Any:
    """Each is cut to its upper half, which is a bfloat16."""
    halves = [builder.add(builder.bitcast(x, _WORDS), _WORDS(0x8000)) for x in (first, second)]
    lower, upper = builder.lshr(halves[0], _WORDS(16)), builder.and_(halves[1], _WORDS(-0x10000))
    return builder.bitcast(builder.or_(lower, upper), _BLOCK)


def _unpair(builder: Any, pairs: Any) -> Any:
    words = builder.bitcast(pairs, _WORDS)
    halves = builder.shl(words, _WORDS(16)), builder.and_(words, _WORDS(-0x10000))
    return cgutils.pack_array(builder, [builder.bitcast(half, _BLOCK) for half in halves])


def _fold(combine: Emit) -> Emit:
    """Combine the eight numbers pairwise, in an order that never varies."""

    def emit(builder: Any, block: Any) -> Any:
        for distance in (4, 2, 1):
            partners = [at ^ distance for at in range(SIMD_WIDTH)]
            block = combine(builder, block, builder.shuffle_vector(block, block, _WORDS(partners)))
        return builder.fpext(builder.extract_element(block, _I32(0)), ir.DoubleType())

    return emit


def _block_at(builder: Any, run: Any, block: Any) -> Any:
    return builder.gep(builder.extract_value(run, 0), [block])


def _skip(builder: Any, stack: Any, count: Any) -> Any:
    first = _block_at(builder, stack, builder.mul(count, builder.extract_value(stack, 1)))
    return builder.insert_value(stack, first, 0)


def apart(builder: Any, access: Any, kind: str) -> Any:
    """Tell LLVM that a load or store cannot touch memory of another kind, so it can be moved."""
    module = builder.module
    node = module.add_metadata([kind, module.add_metadata(["mousse"])])
    access.set_metadata("tbaa", module.add_metadata([node, node, _I64(0)]))
    return access


def _load(builder: Any, vector: Any, block: Any) -> Any:
    value = builder.load(_block_at(builder, vector, block), align=1)
    apart(builder, value, str(value.type))
    return value if value.type == _BLOCK else builder.sitofp(value, _BLOCK)


def _store(builder: Any, vector: Any, block: Any, value: Any) -> None:
    """Unfenced, a `where` that keeps old values becomes a masked store, which is slow on AMD."""
    value = _call(builder, "llvm.arithmetic.fence.v8f32", _BLOCK, value)
    value = value if vector.type == _RUN else builder.fptosi(value, _BYTES)
    store = builder.store(value, _block_at(builder, vector, block), align=1)
    apart(builder, store, str(value.type))


def _as_pointer(pointee: Any) -> Emit:
    return lambda b, vector: b.bitcast(b.extract_value(vector, 0), pointee.as_pointer())


def _member(index: int) -> Emit:
    return lambda builder, value: builder.extract_value(value, index)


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
    ((ops.maximum,), _pick(">")),
    ((ops.minimum,), _pick("<")),
]
for _functions, _emit in _BINARY:
    for _function in _functions:
        for _both in ((_SIMD, _SIMD), (_SIMD, _NUMBER), (_NUMBER, _SIMD)):
            define(_function, _both, _SIMD, _emit)

define(abs, (_SIMD,), _SIMD, lambda b, x: _call(b, "llvm.fabs.v8f32", _BLOCK, x))
define(ops.sqrt, (_SIMD,), _SIMD, lambda b, x: _call(b, "llvm.sqrt.v8f32", _BLOCK, x))
define(ops.where, (_SIMD,) * 3, _SIMD, _where)
define(ops.pair, (_SIMD,) * 2, _SIMD, _pair)
define(ops.unpair, (_SIMD,), types.UniTuple(_SIMD, 2), _unpair)
define(ops.splat, (_NUMBER,), _SIMD, lambda b, x: x)
define(ops.hsum, (_SIMD,), types.float64, _fold(ir.IRBuilder.fadd))
define(ops.hmax, (_SIMD,), types.float64, _fold(_pick(">")))

define(len, (_VECTOR,), types.int64, _member(1))
define(operator.getitem, (_VECTOR, _INDEX), _SIMD, _load)
define(operator.setitem, (_VECTOR, _INDEX, _SIMD), types.none, _store)
define(operator.getitem, (_BYTE_VECTOR, _INDEX), _SIMD, _load)
define(operator.setitem, (_BYTE_VECTOR, _INDEX, _SIMD), types.none, _store)
define(operator.getitem, (_STACK, _INDEX), _VECTOR, _skip)
define(operator.add, (_STACK, _INDEX), _STACK, _skip)

define(ops.after, (types.CPointer, _INDEX), lambda start, n: start, lambda b, at, n: b.gep(at, [n]))
define(ops.scalars, (_VECTOR,), _FLOATS, _as_pointer(ir.FloatType()))
define(ops.as_doubles, (_VECTOR,), _DOUBLES, _as_pointer(ir.DoubleType()))
define(ops.data, (types.Array,), lambda array: types.CPointer(array.dtype), _member(ARRAY_DATA))
define(ops.prefetch, (_INDEX,), types.none, _prefetch)
define(operator.getitem, (RecordsType, _INDEX), lambda records, index: records.record, _record)
define(len, (RecordsType,), types.int64, lambda b, records: b.extract_value(records[0], 1))
