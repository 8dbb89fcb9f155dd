"""`python -m benchmarks.datasets`, against a server on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.accuracy.datasets import LABELLED, load_set
from benchmarks.datasets.__main__ import main
from benchmarks.datasets.checksums import MEASURED_ON, checksum
from benchmarks.datasets.sources import SETS, abilene
from tests.command import mousse

WEEK = (" ".join(map(str, range(144))) + "\n").encode() * 3
FIRST, SECOND = (
    f"/{abilene.SOURCE.name}/{abilene.SOURCE.commit}/data/{week}" for week in abilene.WEEKS
)


class RawFiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path not in self.server.files:
            return self.send_error(404)
        content = self.server.files[self.path]
        self.send_response(200)
        self.send_header("Content-Length", str(len(content) + self.server.bytes_lost))
        self.end_headers()
        return self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), RawFiles) as server:
        server.files, server.asked, server.bytes_lost = {FIRST: WEEK, SECOND: WEEK}, [], 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def build(server, tmp_path, capsys):
    def run(*flags, only=("abilene",), status=0):
        places = [tmp_path / "data", "--cache", tmp_path / "cache"]
        places += ["--server", f"http://127.0.0.1:{server.server_port}"]
        assert main([*map(str, [*places, *flags]), "--only", *only]) == status
        return capsys.readouterr()

    return run


def test_every_set_that_is_used_can_be_built_and_compared():
    used = {*LABELLED, "abilene", "online_retail", "skab", "solar"}
    assert set(SETS) == set(MEASURED_ON) == used


def test_each_file_is_downloaded_once(build, server, tmp_path):
    assert build().out == build().out
    assert server.asked == [FIRST, SECOND]
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["abilene"]
    assert [week.values.shape for week in load_set(tmp_path / "data" / "abilene")] == [(3, 132)] * 2


def test_a_backtest_reads_what_was_built(build, tmp_path):
    build()
    folder = tmp_path / "data" / "abilene"
    ran = mousse("detect", folder / "series.parquet", "--labels", folder / "labels.csv")
    assert "2 entities" in ran.err


def test_it_says_whether_the_set_is_the_one_that_was_measured(build, server, tmp_path, monkeypatch):
    assert "6 rows of 132 features. It differs" in build().out
    monkeypatch.setitem(MEASURED_ON, "abilene", checksum(tmp_path / "data" / "abilene"))
    assert "It is identical" in build().out
    server.files[SECOND] = WEEK.replace(b" 7 ", b" 8 ")
    assert build("--cache", tmp_path / "other").out.endswith("in its series.\n")


def test_a_set_that_fails_does_not_stop_the_others(build, tmp_path):
    errors = build(only=("bgp", "abilene"), status=1).err
    assert "Code_Red_I.csv (HTTP Error 404" in errors
    assert f"save the file yourself as {tmp_path / 'cache'}" in errors
    assert errors.endswith("--only bgp\n")
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["abilene"]


def test_a_download_that_was_cut_short_is_not_kept(build, server):
    server.bytes_lost = 10
    assert "could not download" in build(status=1).err
    server.bytes_lost = 0
    assert "6 rows" in build().out
    assert server.asked == [FIRST, FIRST, SECOND]


def test_a_file_in_a_clone_is_not_downloaded(build, server, tmp_path):
    folder = tmp_path / "clones" / abilene.SOURCE.name / "data"
    folder.mkdir(parents=True)
    (folder / "AbileneTM").write_bytes(WEEK * 2)
    assert "9 rows" in build("--clones", tmp_path / "clones").out
    assert server.asked == [SECOND]


@pytest.mark.parametrize(
    ("content", "advice"),
    [(b"<html>Sign in</html>", "delete it"), (b"version https://git-lfs", "with Git LFS")],
)
def test_a_file_that_is_not_the_data_is_named(build, server, tmp_path, content, advice):
    server.files[SECOND] = content
    errors = build(status=1).err
    assert f"{tmp_path}/cache{SECOND}" in errors
    assert advice in errors


@pytest.mark.parametrize("flag", ["--clones", "--server", "--only"])
def test_a_wrong_flag_is_refused_before_any_download(build, server, capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        build(flag, "mistyped")
    assert flag in capsys.readouterr().err.splitlines()[-1]
    assert not server.asked
