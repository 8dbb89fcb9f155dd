import os

import pytest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings import Settings, load_settings
from bytewax_mousse.settings.catalogue import catalogue

SECRET = "hunter2"


@pytest.fixture(autouse=True)
def _no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("MOUSSE_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "mousse.toml"

    def load(text, flags=None, encoding="utf-8"):
        path.write_text(text, encoding)
        return load_settings(path, flags)

    return load


def test_flags_beat_variables_which_beat_the_file(load, monkeypatch):
    text = 'name = "file"\nbrokers = "file:1"\n[detector]\narl = 100\nwindow = 9'
    monkeypatch.setenv("MOUSSE_NAME", "variable")
    monkeypatch.setenv("MOUSSE_ARL", "200")
    settings = load(text, {"detector.arl": 300, "name": None, "topics": []})
    assert (settings.detector.arl, settings.name, settings.brokers) == (300, "variable", "file:1")
    assert (settings.detector.window, load(text).detector.arl) == (9, 200)


def test_a_repeatable_flag_also_takes_commas():
    settings = load_settings(None, {"input.ignore": ["a,b", "Load, %", "x{a=1,b=2}"]})
    assert settings.input.ignore == ("a", "b", "Load, %", "x{a=1,b=2}")


def test_variables_take_each_kind_of_value(monkeypatch):
    variables = {
        "TOPICS": "a, b",
        "INPUT_IGNORE": '["x,y"]',
        "INPUT_COUNTERS": "[io]*",
        "INPUT_MIN_CHANGE": '{ "cpu*" = 5 }',
        "OUTPUT_RESIDUAL_VECTOR": "true",
        "DETECTOR_D": "3",
    }
    for name, text in variables.items():
        monkeypatch.setenv(f"MOUSSE_{name}", text)
    settings = load_settings()
    assert (settings.topics, settings.input.ignore) == (("a", "b"), ("x,y",))
    assert (settings.input.counters, settings.input.min_change) == (("[io]*",), {"cpu*": 5})
    assert (settings.output.residual_vector, settings.detector.d) == (True, 3)


def test_librdkafka_properties_pass_through(load, monkeypatch):
    monkeypatch.setenv("MOUSSE_KAFKA_SASL_PASSWORD", SECRET)
    monkeypatch.setenv("MOUSSE_KAFKA_LOG__LEVEL", "3")
    settings = load('[kafka]\nlinger.ms = 5\n"check.crcs" = true', {"kafka.client.id": "me"})
    assert settings.kafka == {
        "linger.ms": "5",
        "check.crcs": "true",
        "sasl.password": SECRET,
        "log_level": "3",
        "client.id": "me",
    }
    assert SECRET not in repr(settings)


def test_registry_properties_may_come_from_both_file_and_variables(load, monkeypatch):
    monkeypatch.setenv("MOUSSE_INPUT_SCHEMA_REGISTRY_BASIC_AUTH_USER_INFO", SECRET)
    settings = load('[input.schema_registry]\nurl = "https://registry"\nssl.ca.location = "ca"')
    assert settings.input.schema_registry == {
        "url": "https://registry",
        "ssl.ca.location": "ca",
        "basic.auth.user.info": SECRET,
    }
    assert SECRET not in repr(settings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forgives_shape_and_encoding(load, encoding):
    text = 'topics = "a"\nbrokers = ["x:1", "y:2"]\nState-Dir = "é"\n[delivery]\nstart = 2024-01-31'
    settings = load(text, encoding=encoding)
    assert (settings.topics, settings.brokers, settings.state_dir) == (("a",), "x:1,y:2", "é")
    assert settings.delivery.start == "2024-01-31"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[input]\nbuckt = '1s'", "no setting input.buckt; did you mean input.bucket"),
        ("[inptu]\nbucket = '1s'", "did you mean input.bucket"),
        ("arl = 5", "did you mean detector.arl"),
        ("topic = 'a'", "did you mean topics"),
        ("[input]\nformat = 'influks'", "input.format .*mousse.toml.*did you mean influx"),
        ("[detector]\narl = 'many'", "detector.arl .*expected a number, got text"),
        ("[detector]\narl = 0", "arl must be"),
        ("[cluster]\nworkers = 0", "cluster.workers .*>= 1"),
        ("[input]\nbucket = 'soon'", "not a duration"),
        ("name = 'a b'", "only letters"),
        ("name = ", "not valid TOML"),
        (f"sasl.password = '{SECRET}'", r"under \[kafka\]"),
        (f"[kafka]\nsasl.password = {SECRET}", "line 2"),
    ],
)
def test_a_mistake_is_explained(load, text, message):
    with pytest.raises(UsageError, match=message) as raised:
        load(text)
    assert SECRET not in str(raised.value)


def test_an_unknown_variable_is_named_but_not_fatal(monkeypatch, capsys):
    monkeypatch.setenv("MOUSSE_BROKER", SECRET)
    assert load_settings() == Settings()
    warning = capsys.readouterr().err
    assert "did you mean MOUSSE_BROKERS" in warning
    assert SECRET not in warning


@pytest.mark.parametrize(
    "value", ["1", "-1.5", "nan", "true", "''", "'x'", "[]", "[1]", "{a=1}", "2024-01-31"]
)
def test_any_value_gives_settings_or_a_usage_error(load, value):
    for name in [*catalogue(Settings), "kafka", "input", "kafka.x"]:
        try:
            outcome = load(f"{name} = {value}")
        except UsageError as error:
            outcome = str(error)
        assert isinstance(outcome, Settings) or name.rpartition(".")[2] in outcome


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "a." * 100_000 + "a = 1", "#" * 2**23],
    ids=["arrays", "key", "length"],
)
def test_an_outsize_file_is_refused(tmp_path, text):
    (tmp_path / "mousse.toml").write_text(text)
    with pytest.raises(UsageError, match=r"nested too deeply|MiB long"):
        load_settings(tmp_path / "mousse.toml")
