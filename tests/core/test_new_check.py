"""The check that CONTRIBUTING.md adds works as written, on state that was saved without it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import mousse_core
from mousse_core import Bank
from tests.manual import snippets

PROGRAM = """
import numpy as np
from mousse_core import Bank

bank = Bank.from_bytes(open("bank", "rb").read())
bank.use_spill_reader(lambda slots: [open("spilled", "rb").read()])
for slot in (0, 1):
    for change in bank.update([slot] * 300, np.load("rows.npy")).changes:
        print(slot, change.kind, change.features[0].index, 1200 < change.seq < 1250)
"""


def test_a_check_is_one_file_and_one_row(tmp_path):
    (source,) = snippets("CONTRIBUTING.md", "python")
    package = tmp_path / "mousse_core"
    shutil.copytree(Path(mousse_core.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (package / "checks/calm.py").write_text(source)
    table = package / "checks/__init__.py"
    text = table.read_text().replace("TABLE = (", "from mousse_core.checks import calm\nTABLE = (")
    table.write_text(text.removesuffix(")\n") + "calm.CalmCheck,\n)\n")

    rows = np.random.default_rng(0).normal(size=(1300, 10))
    rows[1200:, 4] /= 50
    np.save(tmp_path / "rows.npy", rows[1000:])
    bank = Bank()
    bank.update([0] * 1000, rows[:1000])
    (tmp_path / "spilled").write_bytes(bank.spill().record(0))
    bank.update([1] * 1000, rows[:1000])
    (tmp_path / "bank").write_bytes(bank.to_bytes())
    assert bank.update([1] * 300, rows[1000:]).changes == []

    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", PROGRAM]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.splitlines() == ["0 calm 4 True", "1 calm 4 True"]
