import threading
from collections import defaultdict

import numpy as np
import pytest

from bytewax_mousse.dataflow.flow import run_to_end
from bytewax_mousse.dataflow.placement import worker_of
from mousse_connectors.batches import Rows


def batches(count, partitions):
    return (Rows("topic", number % partitions, np.array([number]), None) for number in range(count))


class Echo:
    def __init__(self, topic, partition):
        self.partition = partition

    def process(self, batch):
        return self.partition, int(batch.offsets[0]), threading.get_ident()

    def finish(self):
        return self.partition, "end", threading.get_ident()


@pytest.mark.parametrize("workers", [1, 2, 3, 4, 6, 12])
def test_partitions_keep_their_order_and_lie_evenly_where_we_say(workers):
    results = []
    run_to_end(batches(60, 12), Echo, results.append, workers)

    by_thread, by_claim = defaultdict(set), defaultdict(set)
    for partition in range(12):
        own = [result for result in results if result[0] == partition]
        assert [offset for _, offset, _ in own] == [*range(partition, 60, 12), "end"]
        by_thread[own[0][2]].add(partition)
        by_claim[worker_of("topic", partition, workers)].add(partition)
    assert [len(share) for share in by_thread.values()] == [12 // workers] * workers
    assert sorted(map(sorted, by_thread.values())) == sorted(map(sorted, by_claim.values())), (
        "Bytewax no longer routes keys by the hash in dataflow/bytewax_internals.py"
    )


def test_input_is_read_only_a_little_ahead():
    read, ahead = [], []
    source = (read.append(batch) or batch for batch in batches(200, 2))
    run_to_end(source, Echo, lambda _: ahead.append(len(read) - len(ahead)), workers=2)
    assert max(ahead) < 20


@pytest.mark.parametrize("where", ["source", "processor", "collect"])
def test_an_exception_comes_out_as_it_is(where, capfd):
    def fail(*_):
        raise KeyError(where)

    source = map(fail, range(3)) if where == "source" else batches(100, 2)
    with pytest.raises(KeyError, match=where):
        run_to_end(source, fail if where == "processor" else Echo, fail, workers=2)
    assert capfd.readouterr().err == ""
