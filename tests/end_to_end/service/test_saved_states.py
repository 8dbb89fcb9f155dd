import shutil
import signal

import pytest

from tests.end_to_end.service.save_state import FIXTURES, ROUNDS, service_and_feed

SHIFTED = (ROUNDS + 5) // 2


@pytest.mark.parametrize(
    ("release", "pods", "crash_at"),
    [
        *((path.name, 1, None) for path in sorted(FIXTURES.glob("*"))),
        ("0.1.0-cluster", 2, None),
        ("0.1.0", 1, "writing-store:0"),
        ("0.1.0", 1, "adopted:1"),
    ],
)
def test_the_state_of_a_release_carries_on(release, pods, crash_at, tmp_path):
    """The embedded broker has no state topic, as a user with the first release's ACLs has none."""
    with service_and_feed(tmp_path) as (service, feed):
        shutil.copytree(FIXTURES / release, service.state)
        feed.send(5).send(14, shift=1000)
        if crash_at:
            service.start(crash_at=crash_at).ends_with(-signal.SIGKILL)
        for pod in service.start_pods(pods, "--until-end"):
            pod.ends_with(0)
        assert not (service.state / "part-0.sqlite3").exists()
        rows = service.rows("residuals")

    # The two buckets that were open come first, then no warm-up and no gap; and the models
    # know what is normal.
    first = (ROUNDS - 1) // 2 - 1
    for entity in ("e0", "e1", "e2"):
        seqs = [row["seq"] for row in rows if row["entity"] == entity]
        assert seqs == list(range(first, first + len(seqs)))
        residuals = {row["seq"]: row["residual"] for row in rows if row["entity"] == entity}
        assert residuals[SHIFTED] > 3 * max(residuals[seq] for seq in range(first, SHIFTED))
    assert "warming" not in {row["status"] for row in rows}
