import shutil

import pytest

from tests.end_to_end.service.save_state import FIXTURES, ROUNDS, service_and_feed


def test_there_is_a_fixture():
    assert list(FIXTURES.glob("*/part-0.sqlite3"))


@pytest.mark.parametrize("release", sorted(path.name for path in FIXTURES.glob("*")))
def test_the_state_of_a_release_carries_on(release, tmp_path):
    with service_and_feed(tmp_path) as (service, feed):
        shutil.copytree(FIXTURES / release, service.state)
        feed.send(45)
        service.run_to_end()
        rows, changes = service.rows("residuals"), service.rows("changes")

    # The two buckets that were open come first, then no warm-up and no gap.
    first = (ROUNDS - 1) // 2 - 1
    for entity in ("e0", "e1", "e2"):
        seqs = [row["seq"] for row in rows if row["entity"] == entity]
        assert seqs == list(range(first, first + len(seqs)))
        # The feed's first three features fall back at round 140, in bucket 70.
        assert any(
            change["entity"] == entity
            and 69 <= change["seq"] <= 72
            and {feature["name"] for feature in change["features"][:3]} == {"f0", "f1", "f2"}
            for change in changes
        )
    assert "warming" not in {row["status"] for row in rows}
