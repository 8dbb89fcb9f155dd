import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.requirements import require

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

pytest_plugins = ["tests.kafka_broker", "tests.alertmanager"]


def _reference_folder(name):
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("TEST_REFERENCE_DIR", default)) / name
    require(folder.is_dir(), f"there is no {folder}; set TEST_REFERENCE_DIR to its parent")
    return folder


@pytest.fixture(scope="session")
def data_dir():
    """The labelled public streams: a folder per set, with series.parquet and labels.csv."""
    return _reference_folder("data")


@pytest.fixture(scope="session")
def samples_dir():
    """Real messages and files, as their producers write them."""
    return _reference_folder("samples")
