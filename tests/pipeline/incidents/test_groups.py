import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import decode
from bytewax_mousse.display.sentences import sentence
from mousse_connectors.json_rows import json_rows
from tests.command import mousse
from tests.pipeline.incidents.fleets import ARL, ONSET, host, outage, outputs, table


def mixed_fleet():
    """An outage of twelve hosts, and three faults that have nothing to do with it."""
    fleet, _ = outage(12)
    others = {"disk": (ONSET, 3, 90), "lower": (ONSET, 0, -90), "later": (ONSET + 50, 0, 90)}
    for seed, (name, (row, column, size)) in enumerate(others.items(), start=100):
        fleet[name] = host(ONSET + 160, seed)
        fleet[name][row:, column] += size
    return fleet


def grouped(*batches):
    index = IncidentIndex()
    for batch in batches:
        index.add(batch)
    return {
        group.id: {each["entity"] for each in group.members.values()} for group in index.groups()
    }


def test_a_shared_outage_is_one_group_whatever_the_order_of_partitions():
    records = outputs(mixed_fleet()).incidents
    groups = grouped(records)
    hosts = {f"host-{number}" for number in range(12)}
    assert sorted(groups.values(), key=sorted) == [{"disk"}, hosts, {"later"}, {"lower"}]
    odd = np.array([name[-1] in "13579" for name in records["entity"].to_pylist()])
    assert grouped(records.filter(odd), records.filter(~odd), records) == groups


def test_hosts_are_one_group_when_more_metrics_move_than_an_incident_lists():
    fleet = {f"host-{number}": host(ONSET + 5, number, width=40) for number in range(12)}
    for values in fleet.values():
        values[ONSET:, :25] += 100
    assert list(grouped(outputs(fleet).incidents).values()) == [set(fleet)]


def test_the_index_drops_the_oldest_ended_incidents_and_no_open_one():
    index = IncidentIndex(most_ended=2)
    for record in range(len(records := outputs(outage(12)[0]).incidents)):
        index.add(records.slice(record, 1))
        index.groups()
    (group,) = index.groups()
    states = sorted(each["state"] for each in group.members.values())
    assert (index.total, states) == (12, ["open"] * 6 + ["recovered"] * 2)


def test_json_reads_back_as_the_same_record_and_says_what_happened():
    records = outputs(outage(2)[0]).incidents
    assert [decode(line).rows.to_pylist()[0] for line in json_rows(records)] == records.to_pylist()
    said = sentence(IncidentIndex().add(records)[0])
    assert said.startswith("host-")
    assert ": latency up to " in said
    assert said.endswith(", since 2023-11-15 05:00:00 UTC")


def test_detect_lists_incidents_and_saves_the_same_records_with_any_workers(tmp_path):
    pq.write_table(pa.table(table(mixed_fleet())), path := tmp_path / "in.parquet")
    saved = []
    for workers in (1, 2):
        out = tmp_path / f"{workers}.jsonl"
        done = mousse("detect", path, "--arl", ARL, "--workers", workers, "--incidents", out)
        saved.append([json.loads(line) for line in out.read_text().splitlines()])
    assert saved[0] == saved[1] == [*map(json.loads, json_rows(outputs(mixed_fleet()).incidents))]
    assert "12 of 15 entities: latency up since 2023-11-15 05:00:00 UTC" in done.out
    lines = {line.split()[0]: line for line in done.out.splitlines() if line}
    assert " 2 h 39 min  open " in lines["host-1"]
    assert " min  recovered " in lines["host-0"]
