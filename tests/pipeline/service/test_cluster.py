import pytest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.service.cluster import ClusterPosition, position_from
from bytewax_mousse.settings.service import ClusterSettings
from mousse_connectors.kafka import Partition

THREE = ("a:1", "b:1", "c:1")


def test_a_pod_takes_its_ordinal():
    assert position_from(ClusterSettings(addresses=THREE, pod_name="mousse-eu-2")).index == 2
    assert position_from(
        ClusterSettings(addresses=THREE[:1], pod_name="mousse-0")
    ) == ClusterPosition(1)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"addresses": THREE}, "--process-id from 0 to 2"),
        ({"addresses": THREE, "process_id": 3}, "--process-id from 0 to 2"),
        ({"process_id": 1}, "needs --addresses"),
        ({"addresses": THREE, "process_id": 0, "processes": 2}, "not both"),
        ({"addresses": ("a", "b:1"), "process_id": 0}, "HOST:PORT"),
        ({"addresses": ("a:1", "a:1"), "process_id": 0}, "a different"),
        ({"addresses": THREE, "pod_name": "mousse"}, "ordinal"),
    ],
)
def test_mistakes_are_named(settings, complaint):
    with pytest.raises(UsageError, match=complaint):
        position_from(ClusterSettings(**settings))


@pytest.mark.parametrize("workers", [1, 2])
def test_every_partition_has_one_process(workers):
    partitions = [Partition("topic", number) for number in range(7)]
    shares = [ClusterPosition(workers, index, THREE).share_of(partitions) for index in range(3)]
    assert sorted(each for share in shares for each in share) == partitions
    assert sorted(map(len, shares)) == [2, 2, 3]
