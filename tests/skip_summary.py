"""Ends a run with one line for each cause of skipped tests, which says how to run them."""

import re
from collections import Counter

import pytest

# A pattern to look for in a skip's reason, and what to say of the tests that it matches.
ADVICE = {
    "benchmark sets": "the benchmark sets. Run: uv run python -m benchmarks.datasets data",
    "sample messages": (
        "captured sample messages, which are not distributed. "
        "Other tests cover the same formats, so there is nothing to get."
    ),
    "Java": "Java 17 and Maven, to run Kafka. On Debian: apt install default-jdk-headless maven",
    "chromium": "Chromium. On Debian: apt install chromium",
    "Alertmanager": "Alertmanager. On Debian: apt install prometheus-alertmanager",
    "promtool": "promtool. On Debian: apt install prometheus",
    "helm|docker-compose": (
        "helm and docker-compose. Run: micromamba install -c conda-forge "
        "kubernetes-helm docker-compose"
    ),
    "long form": "the long form of the chaos tests. Set TEST_CHAOS=long",
}


def _cause(report):
    _, _, reason = report.longrepr
    for pattern, advice in ADVICE.items():
        if re.search(pattern, reason):
            return f"for want of {advice}"
    return f"because {reason.removeprefix('Skipped: ')}"


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    """As the outermost wrapper, it writes after the list of failures."""
    yield
    causes = Counter(map(_cause, terminalreporter.stats.get("skipped", [])))
    if causes:
        terminalreporter.section("what was skipped", yellow=True)
    for cause, count in causes.most_common():
        terminalreporter.write_line(f"{count} skipped {cause}")
