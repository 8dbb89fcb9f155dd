import pytest

from tests.end_to_end.service.harness import UNEVEN, Feed, Service, differences, end_all


@pytest.fixture
def new_service(kafka, tmp_path):
    """Makes a `Service` of a topic. Whatever it starts is ended with the test."""
    runs = []
    yield lambda topic: Service(kafka.address, topic, tmp_path, runs)
    end_all(runs)


@pytest.fixture
def feed(kafka):
    """Seven partitions of uneven load, with nothing sent yet."""
    return Feed(kafka.address, kafka.new_topic(len(UNEVEN)))


@pytest.fixture
def small_feed(kafka):
    return Feed(kafka.address, kafka.new_topic(2), entities=(3, 2), features=5)


@pytest.fixture
def assert_undisturbed(new_service):
    """Asserts that a service's output is that of one calm run over all of the feed.

    Where retention cuts the log, pass a `calm` service that has run before each cut.
    """

    def check(service, feed, calm=None):
        found = differences(service, calm or new_service(feed.topic), feed)
        assert not any(unequal for unequal, _ in found.values()), found

    return check
