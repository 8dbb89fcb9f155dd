"""Released names keep working, and a class's name has one meaning."""

import ast
from collections import Counter
from importlib import import_module

import pytest

from mousse_core import Bank
from tests.manual import ROOT

RELEASED = {
    "mousse_core.clock": "Clock",
    "mousse_core.compile": "compile_kernels",
    "mousse_core.coverage": "CoverageWarning",
    "mousse_core.monte_carlo": "monte_carlo_threshold",
    "mousse_core.scoring": "Incident",
    "mousse_core.simulate.manifolds": "bump",
    "mousse_core.state": "StateError",
    "mousse_core.threshold": "glr_threshold",
}


@pytest.mark.parametrize(("module", "name"), RELEASED.items())
def test_a_released_import_path_gives_todays_object(module, name):
    found = getattr(import_module(module), name)
    assert found is getattr(import_module(found.__module__), found.__name__)


def test_a_banks_released_methods_still_spill():
    bank = Bank()
    bank.update([0] * 40, [[row % 7, row % 3] for row in range(40)])
    spilled = bank.let_go()
    bank.use_shelf(shelf=lambda slots: map(spilled.record, slots))
    assert bank.update([0], [[1, 2]]).seq.tolist() == [40]


def test_no_two_classes_share_a_name():
    folders = ("mousse_core", "connectors", "pipeline")
    trees = (ast.parse(path.read_bytes()) for at in folders for path in ROOT.glob(f"{at}/**/*.py"))
    classes = [node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    repeated = {name for name, count in Counter(each.name for each in classes).items() if count > 1}
    assert repeated == {"Change", "Feature"}  # The library and the operator both export these.
