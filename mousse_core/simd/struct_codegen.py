"""Teaches Numba to read the fields, parts, constants and methods of a struct.

A struct is passed as the address of each region, the address of an offset table, and the number
of blocks. The table has two int64 for each of `fields_of(root)`: its offset within its region, and
the length of its last axis. So one compiled kernel serves every width and every setting.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import extending, from_dtype, typeof, types

from mousse_core.simd.codegen import ARRAYS, Primitive, RecordsType, apart, define, model_of
from mousse_core.simd.jit import method_type
from mousse_core.simd.numba_internals import AttributeTemplate, cgutils
from mousse_core.simd.structs import FEATURES, REGIONS, Field, Struct, fields_of
from mousse_core.simd.types import SIMD_WIDTH, Numbers, Records

Root = TypeVar("Root", bound=Struct)

_I64 = ir.IntType(64)
_TABLE, _BLOCKS = len(REGIONS), len(REGIONS) + 1
_HANDLE = ir.LiteralStructType([cgutils.voidptr_t] * (_TABLE + 1) + [_I64])


class StructType(Primitive):
    def __init__(self, root: Any, struct: type[Struct]) -> None:
        super().__init__(f"{root.name}.{struct.name}", _HANDLE)
        self.root, self.struct = root, struct


extending.register_model(StructType)(model_of)


def opener(root: type[Root]) -> Callable[[int, int, int, int, int], Root]:
    """A kernel that gives the struct at these addresses."""

    def open_struct(saved: int, scratch: int, optional: int, table: int, blocks: int) -> Root:
        raise NotImplementedError

    def emit(builder: Any, *numbers: Any) -> Any:
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in numbers[:-1]]
        return cgutils.make_anonymous_struct(builder, [*pointers, numbers[-1]], _HANDLE)

    define(open_struct, (types.Integer,) * 5, StructType(root, root), emit)
    return open_struct


def _type_of(owner: StructType, name: str) -> Any:
    if field := owner.struct.fields.get(name):
        number = from_dtype(field.dtype)
        arrays = {**ARRAYS, Numbers: types.CPointer(number), Records: RecordsType(number)}
        return arrays.get(field.kind, number)
    if isinstance(part := owner.struct.parts.get(name), tuple):
        return types.Tuple([StructType(owner.root, each) for each in part])
    if part or name == "blocks":
        return StructType(owner.root, part) if part else types.int64
    value = getattr(owner.struct, name)
    return method_type(value, owner) if callable(value) else typeof(value)


@extending.infer_getattr
class _StructAttributes(AttributeTemplate):  # type: ignore[misc]
    key, generic_resolve = StructType, staticmethod(_type_of)


def _from_table(builder: Any, owner: StructType, handle: Any, field: Field, column: int) -> Any:
    """The table never changes, and saying so lets LLVM lift the load out of loops."""
    table = builder.bitcast(builder.extract_value(handle, _TABLE), _I64.as_pointer())
    index = [each.name for each in fields_of(owner.root)].index(field.name)
    number = builder.load(builder.gep(table, [_I64(2 * index + column)]))
    number.set_metadata("invariant.load", builder.module.add_metadata([]))
    return number


def _pointer(builder: Any, owner: StructType, handle: Any, field: Field, pointer: Any) -> Any:
    region = builder.extract_value(handle, field.region)
    offset = _from_table(builder, owner, handle, field, 0)
    return builder.bitcast(builder.gep(region, [offset]), pointer)


@extending.lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, owner: StructType, handle: Any, name: str) -> Any:
    result, field = _type_of(owner, name), owner.struct.fields.get(name)
    if name in owner.struct.parts:
        is_one = isinstance(result, StructType)
        return handle if is_one else context.make_tuple(builder, result, [handle] * len(result))
    if name == "blocks":
        return builder.extract_value(handle, _BLOCKS)
    if field is None:
        return context.get_constant(result, getattr(owner.struct, name))
    stored = context.get_value_type(result)
    if not field.shape:
        pointer = _pointer(builder, owner, handle, field, stored.as_pointer())
        return apart(builder, builder.load(pointer), field.name)
    if field.kind is Numbers:
        return _pointer(builder, owner, handle, field, stored)
    if FEATURES in field.shape:
        length = builder.extract_value(handle, _BLOCKS)
    else:
        unit = _I64(1 if field.kind is Records else SIMD_WIDTH)
        length = builder.udiv(_from_table(builder, owner, handle, field, 1), unit)
    first = _pointer(builder, owner, handle, field, stored.elements[0])
    return cgutils.make_anonymous_struct(builder, [first, length], stored)


@extending.lower_setattr_generic(StructType)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (owner, given), (handle, value) = signature.args, values
    wanted, field = _type_of(owner, name), owner.struct.fields[name]
    value = context.cast(builder, value, given, wanted)
    pointer = _pointer(builder, owner, handle, field, value.type.as_pointer())
    apart(builder, builder.store(value, pointer), field.name)
