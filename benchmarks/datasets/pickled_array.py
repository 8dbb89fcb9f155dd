"""Reads a pickled NumPy array of numbers without running anything that the file names.

An ordinary unpickler calls any function that the file asks for. This one knows only the names with
which NumPy pickles an array, and maps them to stand-ins that keep its shape, type and bytes.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

NUMBER_TYPES = {f"{kind}{size}" for kind in "iuf" for size in (1, 2, 4, 8)}


class _DataType:
    def __init__(self, code: str, *_: Any) -> None:
        if code not in NUMBER_TYPES:
            raise pickle.UnpicklingError(f"the array holds {code!r}, not numbers")
        self.code = code

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.byte_order = ">" if state[1] == ">" else "<"


class _Array:
    def __init__(self, *_: Any) -> None:
        pass

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        *_, shape, data_type, is_fortran, content = state
        if isinstance(content, str):  # Python 2 wrote it.
            content = content.encode("latin1")
        numbers = np.frombuffer(content, data_type.byte_order + data_type.code)
        self.values = numbers.reshape(shape, order="F" if is_fortran else "C")


_STAND_INS = {
    ("numpy", "dtype"): _DataType,
    ("numpy", "ndarray"): _Array,
    ("numpy.core.multiarray", "_reconstruct"): _Array,
    ("numpy._core.multiarray", "_reconstruct"): _Array,
    ("_codecs", "encode"): lambda text, _: text.encode("latin1"),  # Bytes, before protocol 3.
}


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _STAND_INS:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which is not allowed")
        return _STAND_INS[module, name]


def read_pickled_array(path: Path) -> NDArray[Any]:
    """Protocols 0 to 4 are read."""
    with path.open("rb") as file:
        array = _ArrayUnpickler(file, encoding="latin1").load()
    if not isinstance(array, _Array):
        raise pickle.UnpicklingError("it does not hold a NumPy array")
    return array.values
