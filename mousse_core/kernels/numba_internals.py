"""Every name of Numba's that is not public. `pyproject.toml` bounds its version for their sake."""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global

__all__ = ["AbstractTemplate", "cgutils", "infer_global"]

NO_RUNTIME = {"_nrt": False}
"""Such a function cannot allocate, and pays for no reference counting."""

NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
"""Only compiled code can call such a function, and it compiles sooner."""


def convert_argument_types(dispatcher: Any, convert: Callable[[Any], Any]) -> None:
    """Have calls from compiled code resolve against the converted types."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve(tuple(map(convert, given)), named)


def is_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Whether the cache on disk holds this signature."""
    dispatcher.targetctx.refresh()
    return dispatcher._cache.load_overload(signature, dispatcher.targetctx) is not None
