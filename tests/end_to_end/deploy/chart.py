"""Keeps the chart rendered in rendered.yaml, so that its cluster is tested where Helm is absent.

The values are those of docs/deploying.md. After a change to them or to the chart, run
`python -m tests.end_to_end.deploy.chart`.
"""

import hashlib
import subprocess
from pathlib import Path

DEPLOY = Path(__file__).resolve().parents[3] / "deploy"
CHART = DEPLOY / "helm" / "mousse"
RENDERED = Path(__file__).with_name("rendered.yaml")

_MANUAL = (DEPLOY.parent / "docs" / "deploying.md").read_text(encoding="utf-8")
_VALUES = _MANUAL.partition("```yaml\n")[2].partition("```")[0]


def render(*flags):
    command = ["helm", "template", "fleet", CHART, "--namespace", "ops", "--values", "-", *flags]
    return subprocess.run(
        command, input=_VALUES, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def stamp():
    """The first line of rendered.yaml, which changes with the chart and the values."""
    texts = [file.read_text() for file in sorted(CHART.rglob("*.*"))]
    digest = hashlib.sha256(repr([_VALUES, texts]).encode()).hexdigest()
    return f"# Rendered by chart.py from {digest}\n"


if __name__ == "__main__":
    RENDERED.write_text(stamp() + render())
