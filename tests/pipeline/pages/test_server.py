from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.pages.dashboard.fleet import Fleet
from bytewax_mousse.pages.dashboard.server import serve


@pytest.fixture(scope="module")
def address():
    with serve(Fleet(), dict, "test", allowed_hosts=["Mousse.Example"]) as url:
        yield urlsplit(url)


def status(address, path, host):
    connection = HTTPConnection(address.hostname, address.port)
    connection.request("GET", path, headers={"Host": host})
    with connection.getresponse() as response:
        return response.status


def test_it_listens_on_loopback_unless_told_otherwise(address):
    assert address.hostname == "127.0.0.1"


@pytest.mark.parametrize("host", ["localhost:9", "127.0.0.1", "[::1]:9", "mousse.example:443"])
def test_its_own_names_are_answered(address, host):
    assert status(address, "/api/fleet", host) == 200


@pytest.mark.parametrize("host", ["other.example", "localhost.other.example", "", "[::1"])
@pytest.mark.parametrize("path", ["/", "/api/fleet", "/api/entity"])
def test_other_names_are_refused(address, host, path):
    assert status(address, path, host) == 403


def test_nothing_else_is_served(address):
    assert status(address, "/static/page.html", "localhost") == 404


def test_a_port_in_use_is_explained(address):
    with (
        pytest.raises(UsageError, match=f"port {address.port}.*--port"),
        serve(Fleet(), dict, "test", port=address.port),
    ):
        pass
