"""The parts of OTLP's JSON that are read, with the attributes of Protobuf's classes.

Those classes' own JSON parser is many times slower.
"""

from typing import Annotated, Any, ClassVar

from msgspec import Meta, Struct

_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Integer = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]


class _Message(Struct, rename="camel", frozen=True):
    choices: ClassVar[tuple[str, ...]] = ()

    def WhichOneof(self, _: str) -> str | None:
        return next((name for name in self.choices if getattr(self, name) is not None), None)


class _Array(_Message, frozen=True):
    values: tuple["_Value", ...] = ()


class _Value(_Message, frozen=True):
    choices = ("int_value", "bool_value", "double_value", "array_value")
    string_value: str = ""
    int_value: _Integer | None = None
    bool_value: bool | None = None
    double_value: float | None = None
    array_value: _Array | None = None


class _Attribute(_Message, frozen=True):
    key: str = ""
    value: _Value = _Value()


class _Bins(_Message, frozen=True):
    offset: _Integer = 0
    bucket_counts: tuple[_Count, ...] = ()


class _Quantile(_Message, frozen=True):
    quantile: float = 0.0
    value: float = 0.0


class _Point(_Message, frozen=True):
    """A data point of any type of metric."""

    choices = ("as_double", "as_int")
    attributes: tuple[_Attribute, ...] = ()
    start_time_unix_nano: _Count = 0
    time_unix_nano: _Count = 0
    flags: int = 0
    as_double: float | None = None
    as_int: _Integer | None = None
    count: _Count = 0
    sum: float = 0.0
    bucket_counts: tuple[_Count, ...] = ()
    explicit_bounds: tuple[float, ...] = ()
    scale: int = 0
    positive: _Bins = _Bins()
    quantile_values: tuple[_Quantile, ...] = ()


class _Data(_Message, frozen=True):
    data_points: tuple[_Point, ...] = ()
    aggregation_temporality: Any = 0  # A number, or as some libraries write it, a name.
    is_monotonic: bool = False


class _Metric(_Message, frozen=True):
    choices = ("gauge", "sum", "histogram", "exponential_histogram", "summary")
    name: str = ""
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _Scope(_Message, frozen=True):
    metrics: tuple[_Metric, ...] = ()


class _Resource(_Message, frozen=True):
    attributes: tuple[_Attribute, ...] = ()


class _ResourceMetrics(_Message, frozen=True):
    resource: _Resource = _Resource()
    scope_metrics: tuple[_Scope, ...] = ()


class Request(_Message, frozen=True):
    resource_metrics: tuple[_ResourceMetrics, ...] = ()
