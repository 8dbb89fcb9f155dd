"""Modules that have moved since a release can still be imported by their old paths."""

import sys
from importlib import abc, import_module, machinery
from typing import Any

MOVED = {
    "mousse_core.clock": "mousse_core.seasonal.clock",
    "mousse_core.coverage": "mousse_core.subspace.coverage",
    "mousse_core.monte_carlo": "mousse_core.evaluate.monte_carlo",
    "mousse_core.scoring": "mousse_core.evaluate.scoring",
    "mousse_core.threshold": "mousse_core.subspace.glr",
}


class MovedModules(abc.MetaPathFinder, abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        return machinery.ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: Any) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
