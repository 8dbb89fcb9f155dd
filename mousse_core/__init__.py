"""The mathematics of MOUSSE: change-point detection on vectors with gaps."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mousse_core._moved import MovedModules
from mousse_core.config import Config
from mousse_core.results import STATUSES, Change, Feature, Result, Step
from mousse_core.state import StateError
from mousse_core.subspace.coverage import CoverageWarning

if TYPE_CHECKING:
    from mousse_core.bank import Bank
    from mousse_core.detector import Detector
    from mousse_core.evaluate.monte_carlo import monte_carlo_threshold
    from mousse_core.subspace.glr import glr_threshold

__all__ = [
    "STATUSES",
    "Bank",
    "Change",
    "Config",
    "CoverageWarning",
    "Detector",
    "Feature",
    "Result",
    "StateError",
    "Step",
    "glr_threshold",
    "monte_carlo_threshold",
]

sys.meta_path.append(MovedModules())

# Imported on first use, so that reading settings does not wait for Numba.
_LAZY = {
    "Bank": "bank",
    "Detector": "detector",
    "glr_threshold": "subspace.glr",
    "monte_carlo_threshold": "evaluate.monte_carlo",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
