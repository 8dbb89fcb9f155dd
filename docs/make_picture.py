"""Makes report.png: `mousse detect --report` on simulated routers, as Chromium shows it."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from playwright.sync_api import sync_playwright

from mousse_core.simulate.routers import POLL_SECONDS, router_fleet

ROWS = 600


def write_fleet(path: Path) -> None:
    times = np.datetime64("2026-01-12T06:00:00") + POLL_SECONDS * np.arange(ROWS)
    tables = [
        pa.table([[name] * ROWS, times, *stream.values.T], names=["entity", "time", *stream.names])
        for name, stream in router_fleet(12, ROWS, faults=6).items()
    ]
    pq.write_table(pa.concat_tables(tables), path)


def photograph(report: Path, picture: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 980})
        page.goto(report.as_uri())
        page.wait_for_selector(".close-ups .main-svg")
        page.screenshot(path=picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        data, report = Path(folder, "routers.parquet"), Path(folder, "report.html")
        write_fleet(data)
        detect = [sys.executable, "-m", "bytewax_mousse", "detect", data, "--report", report]
        subprocess.run(detect, check=True)
        photograph(report, Path(__file__).with_name("report.png"))
