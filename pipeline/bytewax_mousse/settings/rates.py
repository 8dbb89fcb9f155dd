"""How a rate is written in `input.rates`."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from bytewax_mousse.settings.patterns import Patterns

_OPERAND = re.compile(r"([^{}=]+?) *(?:\{([^{}=,]+=[^{},]*(?:,[^{}=,]+=[^{},]*)*)\})?")
_patterns = lru_cache(256)(lambda field: Patterns([field], branches=False))


class Operand(NamedTuple):
    """The series that one side of a ratio adds up: those of a field that have certain tags."""

    field: str
    tags: tuple[tuple[str, str], ...] = ()

    def has_field(self, field: str) -> bool:
        return field in _patterns(self.field)

    def has_series(self, name: str) -> bool:
        own = tags_of(name)
        return self.has_field(name.partition("{")[0]) and all(
            tag in own and is_one_of(own[tag], values) for tag, values in self.tags
        )


class Rate(NamedTuple):
    """The share of events whose `field` has one of the `values`, or else a ratio of two sums."""

    name: str
    text: str
    field: str = ""
    values: str = ""
    operands: tuple[Operand, ...] = ()


def parse_rate(name: str, text: str) -> Rate:
    sides = text.split(" / " if " / " in text else "/")
    found = [each for side in sides if (each := _OPERAND.fullmatch(side.strip()))]
    if name and len(found) == len(sides) == 2:
        operands = (Operand(each[1], tuple(_pairs(each[2] or "").items())) for each in found)
        return Rate(name, text, operands=tuple(operands))
    field, _, values = map(str.strip, text.partition("="))
    if name and field and values and not re.search(r"[{}]|[!<>~]$", field) and values[0] != "=":
        return Rate(name, text, field, values)
    raise ValueError(
        f"rates: {name} is {text!r}. Write a share of the events, such as "
        '"result=approved", or a ratio of two fields, such as "success / total"'
    )


def is_one_of(value: str, values: str) -> bool:
    """Whether a value fits one of some globs that are joined by `|`, in any letter case."""
    value = value.casefold()
    globs = (each.strip().casefold() for each in values.split("|"))
    return any(value == glob or fnmatchcase(value, glob) for glob in globs)


def tags_of(name: str) -> dict[str, str]:
    """The tags in the name of a series, as in `errors{code=500,route=/pay}`."""
    return _pairs(name.partition("{")[2].removesuffix("}"))


def _pairs(text: str) -> dict[str, str]:
    pairs = (each.partition("=") for each in text.split(",") if each)
    return {tag.strip().casefold(): value.strip(' "') for tag, _, value in pairs}
