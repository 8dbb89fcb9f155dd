"""Structs: named memory, declared once and read by the same names in kernels and in Python.

    class Mean(Struct, name="mean"):
        row: Row                       # Another struct, which this one uses.
        count: int                     # Saved with the entity, as "mean.count".
        value: Vector                  # Saved: a float32 for each feature.
        history: Stack = saved(10)     # Saved: ten such vectors.
        change: Vector = scratch()     # Valid for one row only, and never saved.

An entity has each struct once, however many others use it. Memory starts as zeros. In a kernel a
field has the type that is declared. In Python it is a NumPy array: see `ops.floats` and `ops.live`.

A method is compiled, and inlined, if a kernel calls it. Mark it `@kernel` to keep it out of line.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias, get_origin, get_type_hints

import numpy as np

from mousse_core.simd.types import Bytes, Numbers, Record, Records, Stack, Vector

Float32: TypeAlias = Annotated[float, "float32"]

# The blocks of memory. The optional one is saved too, but only some entities are given it.
SAVED, SCRATCH, OPTIONAL = REGIONS = range(3)
FEATURES = "features"  # In a shape, their number. Other names are sizes that the layout is told.

_SCALARS: dict[Any, str] = {int: "<i8", float: "<f8", bool: "?", Float32: "<f4"}
_ARRAYS: dict[Any, Any] = {Vector: "<f4", Bytes: "i1", Stack: "<f4", Numbers: "<f8", Records: None}


class Field(NamedTuple):
    region: int | None = None
    shape: tuple[int | str, ...] = ()
    dtype: Any = None
    kind: Any = None  # The declared type.
    name: str = ""


def saved(*shape: int | str, dtype: Any = None) -> Any:
    """Gives a field its shape, if that is not one number, or one vector, for each feature."""
    return Field(None, shape, dtype)


def scratch(*shape: int | str, dtype: Any = None) -> Any:
    """The same for a field that all entities of a bank share, each for one row at a time."""
    return Field(SCRATCH, shape, dtype)


class Struct:
    """A subclass without a `name` only declares fields for its own subclasses."""

    name: ClassVar[str]
    fields: ClassVar[dict[str, Field]] = {}
    parts: ClassVar[dict[str, Any]] = {}  # The structs that it uses, alone or in a tuple.
    blocks: int  # In a kernel, the length of a vector of features.

    def __init__(self, records: Mapping[int, Record], width: int | None = None) -> None:
        """A view of the record of each region. Arrays show the first `width` features."""
        self._records, self._width = records, width

    def __init_subclass__(cls, name: str = "", region: int = SAVED) -> None:
        if not name:
            return
        cls.name, cls.fields, cls.parts = name, {}, {}
        for attribute, kind in get_type_hints(cls, include_extras=True).items():
            given: Any = getattr(cls, attribute, Field())
            if attribute == "blocks" or get_origin(kind) is ClassVar:
                continue
            if kind in _SCALARS or kind in _ARRAYS:
                field = _complete(given, kind, region)._replace(name=f"{name}.{attribute}")
                cls.fields[attribute] = field
                setattr(cls, attribute, _field_property(field))
            else:
                cls.parts[attribute] = part = kind if isinstance(given, Field) else given
                setattr(cls, attribute, _part_property(part))


@cache
def fields_of(root: Any) -> tuple[Field, ...]:
    """Those of a struct and of all that it uses, with the most basic first."""
    structs = list(dict.fromkeys(_used_by(root)))
    if len({struct.name for struct in structs}) < len(structs):
        raise TypeError(f"two of the structs in {root.__name__} have one name")
    return tuple(field for struct in structs for field in struct.fields.values())


def _used_by(struct: type[Struct]) -> Iterator[type[Struct]]:
    for part in struct.parts.values():
        for each in part if isinstance(part, tuple) else (part,):
            yield from _used_by(each)
    yield struct


def _complete(given: Field, kind: Any, region: int) -> Field:
    region = region if given.region is None else given.region
    if kind in _SCALARS:
        return Field(region, (), np.dtype(_SCALARS[kind]), kind)
    by_feature = len(given.shape) < (2 if kind is Stack else 1)
    dtype = np.dtype(given.dtype or _ARRAYS[kind])
    return Field(region, (*given.shape, FEATURES) if by_feature else given.shape, dtype, kind)


def _field_property(field: Field) -> property:
    region, name, by_feature = field.region or SAVED, field.name, FEATURES in field.shape

    def read(self: Struct) -> Any:
        value = self._records[region][name]
        return value[..., : self._width] if by_feature else value

    return property(read, lambda self, value: self._records[region].__setitem__(name, value))


def _part_property(part: Any) -> property:
    if isinstance(part, tuple):
        return property(lambda self: [each(self._records, self._width) for each in part])
    return property(lambda self: part(self._records, self._width))
