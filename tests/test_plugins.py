"""The test run itself: its workers, when it skips or fails, and what it says at the end."""

import pytest

from tests.parallel import worker_count

GIB = 2**30
TESTS = """
import pytest
from tests.requirements import require

@pytest.mark.parametrize("name", ["nab", "skab", "smd"])
def test_set(data_dir, name):
    assert (data_dir / name).is_dir()

def test_sample(samples_dir):
    assert (samples_dir / "message.json").is_file()

def test_browser():
    require(False, "there is no chromium on PATH")

def test_elsewhere():
    pytest.skip("it needs Linux")
"""


@pytest.fixture
def run(pytester, monkeypatch):
    pytester.makepyfile(test_clone=TESTS)

    def with_environment(**variables):
        for name in ("CI", "TEST_DATA_DIR", "TEST_SAMPLES_DIR"):
            monkeypatch.setenv(name, variables.get(name, ""))
        monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
        return pytester.runpytest("-p", "tests.reference_data", "-p", "tests.skip_summary")

    return with_environment


def test_the_run_ends_with_a_line_for_each_cause(run):
    *_, heading, sets, samples, browser, other, _ = filter(None, run().outlines)
    assert "what was skipped" in heading
    assert sets.startswith("3 skipped")
    assert sets.endswith("python -m benchmarks.datasets data")
    assert "not distributed" in samples
    assert browser.endswith("apt install chromium")
    assert other == "1 skipped because it needs Linux"


def test_under_ci_absent_data_skips_and_an_absent_program_fails(run):
    assert run(CI="true").parseoutcomes() == {"skipped": 5, "failed": 1}


def test_the_sets_that_were_built_are_found(run, pytester):
    (pytester.path / "data" / "nab").mkdir(parents=True)
    assert run().parseoutcomes() == {"passed": 1, "skipped": 5}


def test_a_named_folder_must_hold_the_data(run, tmp_path):
    (tmp_path / "nab").mkdir()
    result = run(TEST_DATA_DIR=str(tmp_path), TEST_SAMPLES_DIR=str(tmp_path / "absent"))
    assert result.parseoutcomes() == {"passed": 1, "failed": 3, "skipped": 2}
    assert "TEST_SAMPLES_DIR is set, but there is no" in result.stdout.str()


@pytest.mark.parametrize(
    ("cores", "memory", "workers"),
    [(2, 16 * GIB, 3), (64, 256 * GIB, 8), (16, 8 * GIB, 4), (1, GIB, 1)],
)
def test_workers_fit_the_machine(cores, memory, workers):
    assert worker_count(cores, memory) == workers
