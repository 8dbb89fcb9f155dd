import shutil

import pytest

from tests.end_to_end.service.save_state import FIXTURES, ROUNDS, service_and_feed

SHIFTED = (ROUNDS + 5) // 2


def test_there_is_a_fixture():
    assert list(FIXTURES.glob("*/part-0.sqlite3"))


@pytest.mark.parametrize("release", sorted(path.name for path in FIXTURES.glob("*")))
def test_the_state_of_a_release_carries_on(release, tmp_path):
    with service_and_feed(tmp_path) as (service, feed):
        shutil.copytree(FIXTURES / release, service.state)
        feed.send(5).send(14, shift=1000)
        service.run_to_end()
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
