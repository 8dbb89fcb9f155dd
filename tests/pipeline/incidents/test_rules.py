import json

import numpy as np
import pytest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import load_settings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages
from mousse_core import Config
from tests.manual import snippets
from tests.pipeline.incidents.fleets import (
    ARL,
    ONSET,
    START,
    STEP,
    Running,
    host,
    latest,
    outputs,
    rules,
    stepped,
    steps,
    window,
)


def bands(fleet, *given, mapping=None):
    return {each["entity"]: each["band"] for each in latest(steps(fleet, mapping, rules=given))}


@pytest.mark.parametrize(
    ("effect", "is_reported"),
    [
        ({"min_change": 60}, False),
        ({"min_change": 40}, True),
        ({"min_change": "60%"}, False),
        ({"min_change": "40 %"}, True),
        ({"direction": "down"}, False),
        ({"direction": "up"}, True),
        ({"sensitivity": 0.01}, False),
    ],
)
def test_a_rule_holds_for_its_entities_and_features_alone(effect, is_reported):
    fleet = {"db-1": stepped(450), "db-2": stepped(450, columns=1), "web-1": stepped(450)}
    found = bands(fleet, {"entities": "DB-*", "features": "lat*", **effect})
    assert set(found) == {"db-2", "web-1"} | ({"db-1"} if is_reported else set())


def test_a_higher_sensitivity_finds_smaller_moves_and_leaves_other_entities_alone():
    fleet = {f"{kind}-{seed}": host(500, seed) for kind in ("db", "web") for seed in range(8)}
    for values in fleet.values():
        values[ONSET:, 0] += 3
    made = outputs(fleet, rules=[{"entities": "db-*", "sensitivity": 2}])
    found = [
        name
        for name, seq in zip(
            *made.changes.select(["entity", "seq"]).to_pydict().values(), strict=True
        )
        if ONSET <= seq < ONSET + 30
    ]
    assert sum(name.startswith("db") for name in found) > sum(
        name.startswith("web") for name in found
    )
    theirs = [
        [row for row in it.residuals.to_pylist() if "web" in row["entity"]]
        for it in (made, outputs(fleet))
    ]
    assert theirs[0] == theirs[1]


def test_the_first_rule_that_sets_a_thing_decides_it():
    fleet = {"db-1": stepped(450), "db-2": stepped(450), "web-1": stepped(450)}
    given = (
        {"entities": "db-1", "min_change": 0},
        {"entities": "db-*", "min_band": "critical"},
        {"min_change": 500},
    )
    assert bands(fleet, *given) == {"db-1": "critical"}
    assert bands(fleet, given[0], mapping={"min_change": {"latency": 500}}) == {"db-1": "major"}


def test_a_highest_band_caps_its_features_but_not_others_in_the_incident():
    fleet = {name: stepped(700, size=900) for name in ("alone", "with a trifle", "with an outage")}
    fleet["with a trifle"][:, 1] = np.where(np.arange(700) < ONSET, 100.5, 101.5)
    fleet["with an outage"][ONSET:, 1:3] = 0
    assert set(bands(fleet).values()) == {"critical"}
    assert bands(fleet, {"features": "latency", "max_band": "minor"}) == {
        "alone": "minor",
        "with a trifle": "minor",
        "with an outage": "critical",
    }


def test_a_highest_band_caps_a_silence():
    fleet = {name: host(500, seed) for seed, name in enumerate(["lab-1", "db-1", "b", "c"])}
    fleet["lab-1"][ONSET:] = fleet["db-1"][ONSET:] = np.nan
    found = bands(fleet, {"entities": "lab-*", "max_band": "major"}, mapping={"silence": "10m"})
    assert found == {"lab-1": "major", "db-1": "critical"}


def ports(teams):
    """Port p1 of each host breaks. `teams` gives each host's team as a function of the row."""
    values = [
        json.dumps(
            {
                "entity": name,
                "time": START + STEP * seq,
                "port": port,
                "team": team(seq),
                "bytes": row[column],
            }
        ).encode()
        for seq, row in enumerate(stepped(430).tolist())
        for name, team in teams.items()
        for column, port in enumerate(["p1", "p2"])
    ]
    offsets = np.arange(len(values))
    return Messages("in", 0, offsets, offsets, [None] * len(values), values)


@pytest.mark.parametrize("size", [10**6, 97])
def test_rules_match_tags_and_incidents_carry_them_as_of_their_own_message(size):
    log = ports({"a": lambda seq: "pay" if seq < 420 else "lab", "b": lambda _: "lab"})
    given = [{"tags": {"team": "pay*", "port": ["p1"]}, "min_band": "critical"}]
    settings = InputSettings(bucket="1m", tags=("port",)), Config(arl=ARL)
    processor, records = (
        Processor("in", 0, *settings, incidents=rules(rules=given, tags=["team"])),
        [],
    )
    for first in range(0, len(log), size):
        records += processor.process(log.cut(slice(first, first + size))).incidents.to_pylist()
        processor = Processor.from_bytes(processor.to_bytes())
    assert [(each["entity"], each["band"], dict(each["tags"])) for each in latest(records)] == [
        ("a", "critical", {"port": "p1", "team": "pay"}),
        ("b", "major", {"port": "p1", "team": "lab"}),
    ]


def test_what_matches_nothing_is_named():
    fleet = {"db-1": host(60), "web-1": host(60), "web-2": host(60), "old": host(60)}
    fleet["db-1"][:, 3] = fleet["old"][10:] = np.nan
    running = Running(
        fleet,
        {"min_change": {"cpu": 1, "cpu_": 1}, "direction": {"erors": "up"}, "expire_after": "10m"},
        rules=[
            {"entities": "db-*", "features": "latency", "min_change": 1},
            {"entities": "db-*", "features": "disk", "min_change": 1},
            {"entities": "old", "max_band": "minor"},
            {"tags": {"team": "pay"}, "max_band": "minor"},
        ],
        maintenance=window(0, 1, entities=["web-*", "dv-*"]),
        tags=["team"],
    )
    running.until(60)
    assert running.processor.unmatched_rules() == [
        "'cpu_' in input.min_change matches no feature",
        "'dv-*' in incidents.maintenance matches no entity",
        "'erors' in input.direction matches no feature",
        "'team' in incidents.tags matches no field",
        'rule 2 in incidents.rules matches nothing: entities = "db-*", features = "disk"',
        'rule 4 in incidents.rules matches nothing: tags = {"team":"pay"}',
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('entities = "db-*"', "must set sensitivity"),
        ('min_change = "5"', 'a share like "5%"'),
        ("min_change = -1", "from 0 up"),
        ("min_change = nan", "from 0 up"),
        ('min_band = "critical"\nmax_band = "major"', "is above"),
        ("features = []\nmin_change = 1", "empty list"),
        ("sensitivity = 5", "<= 2"),
    ],
)
def test_a_bad_rule_is_explained(tmp_path, text, complaint):
    (tmp_path / "mousse.toml").write_text(f"[[incidents.rules]]\n{text}")
    with pytest.raises(UsageError, match=complaint):
        load_settings(tmp_path / "mousse.toml")


def test_the_manuals_rules_load(tmp_path):
    for text in snippets("docs/rules.md", "toml"):
        (tmp_path / "mousse.toml").write_text(text)
        assert load_settings(tmp_path / "mousse.toml").incidents != rules()
