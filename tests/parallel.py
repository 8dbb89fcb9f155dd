"""How many workers pytest-xdist starts, and what is compiled before it starts them."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

MOST_WORKERS = 8  # With more, the run only waits for its slowest file.
BYTES_PER_WORKER = 2 * 2**30  # A worker may run a Kafka broker and several service processes.

COMPILE_KERNELS = "from mousse_core.compile import compile_kernels; compile_kernels()"


def worker_count(cores, memory_bytes):
    """One more than the cores, because the tests of the service mostly wait."""
    return max(1, min(cores + 1, memory_bytes // BYTES_PER_WORKER, MOST_WORKERS))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ:
        return None  # pytest-xdist reads it.
    paths = {argument.partition("::")[0] for argument in config.args}
    one_file = len(paths) == 1 and paths.pop().endswith(".py")
    if one_file or config.option.capture == "no":
        return 0  # A file goes to one worker anyway, and `-s` cannot show what a worker prints.
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return worker_count(cores, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Fill Numba's cache, which every worker and every process that a test starts then reads.

    The backtest compiles the pipeline's loops. A failure here is left for the tests to report.
    """
    if terminal := config.pluginmanager.get_plugin("terminalreporter"):
        terminal.write_line("Compiling the kernels, unless they are cached.")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rows.csv").write_text("entity,time,x\na,1,1\nb,2,2\n")
        Path(folder, "mousse.toml").write_text('[input]\nevents = true\nbucket = "1s"\n')
        backtest = ["-m", "bytewax_mousse", "detect", "rows.csv", "--config", "mousse.toml"]
        for arguments in (["-c", COMPILE_KERNELS], backtest):
            subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True)
