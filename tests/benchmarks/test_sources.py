"""Each conversion, on a few lines written here in the layout of its source."""

import gzip
import io
import json
import pickle
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.datasets.entity import Label, unscored
from tests.requirements import require


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def column(entity, feature):
    return entity.values[:, list(entity.features).index(feature)]


def test_abilene_leaves_out_a_citys_traffic_with_itself(convert):
    weeks = convert("abilene", {"*": lines([[*range(144), ""]] * 2, " ")})
    week = weeks["AbileneTM2"]
    assert (len(weeks), week.values.shape) == (2, (2, 132))
    assert (column(week, "n0-n1")[0], column(week, "n11-n10")[0]) == (1, 142)
    assert np.diff(week.times) == np.timedelta64(5, "m")


def test_bgp_drops_the_time_of_day_and_labels_the_flagged_rows(convert):
    rows = [[minute, 0, minute, 7, *range(37), flag] for minute, flag in enumerate([-1, 1, 1, -1])]
    worm = convert("bgp", {"*": lines(rows)})["Nimda"]
    assert (column(worm, "announcements")[3], column(worm, "packet_size")[3]) == (0, 36)
    assert worm.labels == [unscored(1440), Label(1, 3, "Nimda")]


def test_cisco_fabric_puts_routers_side_by_side_on_one_grid(convert):
    def router(start):
        header = ["time", "port_bytes-sent", "vrf__update-messages-received", "unused"]
        polls = [[f"{start + 5 * poll}e9", 100 + poll, 20 * poll, 0] for poll in range(8)]
        return gzip.compress(lines([header, *polls]).encode())

    setup = {"nodes": ["leaf", "spine"], "directory": "Data/", "filename": ".gz"}
    setup |= {"groundtruth": "events.csv", "eventEND": 10}
    planes = {"DataPlane": ["port_bytes-sent"], "ControlPlane": ["vrf__update-messages-received"]}
    files = {
        "configuration.json": json.dumps(
            {"datasets": {f"BGP_testbed_{number}": setup for number in (2, 3, 9)}}
        ),
        "features_node.json": json.dumps({"leaf": planes, "spine": planes}),
        "events.csv": "Node,Host,Start,Event,Type\nspine,None,1012,clearBGP,event1",
        "Data/leaf.gz": router(1000.5),
        "Data/spine.gz": router(1006.5),
    }
    case = convert("cisco_fabric", files)["case2"]
    assert_array_equal(case.times.astype(int), range(1007, 1035, 5))
    assert_array_equal(column(case, "leaf:port_bytes-sent"), range(101, 107))
    assert_array_equal(column(case, "spine:vrf__update-messages-received"), [np.nan, *[4] * 5])
    assert (len(case.features), case.labels[1]) == (4, Label(1, 4, "clearBGP", where="spine"))


def leaf7_files(events):
    header = ",Producer,interface-name,node-name,bytes-sent,packets-sent,last-data-time"
    polls = [
        f"2019-05-19 07:03:{second}.500000+00:00,leaf7,{port},cpu,{total},0,{second}"
        for second, totals in [(25, (0, 0)), (35, (50, 10)), (45, (250, 0)), (45, (250, 0))]
        for port, total in zip("ba", totals, strict=True)
    ]
    sessions = ",session-state__up-count\n2019-05-19 07:03:11+00:00,4\n2019-05-19 07:03:51+00:00,3"
    files = {"*events*": events, "*bfd_summary*": sessions, "*": "\n".join([header, *polls])}
    return {pattern: gzip.compress(text.encode()) for pattern, text in files.items()}


@pytest.mark.parametrize("time", ["1558249435.2", "2019-05-19 07:03:55.2+00:00"])
def test_cisco_leaf7_gives_rates_and_gauges_and_drops_constants(convert, time):
    events = f",timestamp,event,device,interface\n0,{time},break_bfd,spine,eth1/1\n"
    router = convert("cisco_leaf7", leaf7_files(events))["leaf7"]
    assert router.features == [
        "if:a:bytes-sent",
        "if:b:bytes-sent",
        "bfdsum:session-state__up-count",
    ]
    assert_array_equal(router.values[:3], [[1, 5, 4], [0, 20, 4], [0, 20, 3]])
    assert router.labels[1:] == [Label(2, 3, "break_bfd", where="spine eth1/1")]


def test_cisco_leaf7_refuses_an_event_log_that_it_cannot_date(convert):
    with pytest.raises(ValueError, match="no line of the event log"):
        convert("cisco_leaf7", leaf7_files("when,event\nsoon,break_bfd\n"))


def test_jumpstarter_counts_labels_from_the_start_of_the_training_part(convert):
    files = {
        "*/train/*": "1,2\n3,4\n",
        "*/test/*": "5,6\n7,8\n9,0\n",
        "*/test_label/*": "1\n0\n1\n",
    }
    services = convert("jumpstarter", files)
    service = services["d2-service28"]
    assert (len(services), column(service, "f1").tolist()) == (15, [1, 3, 5, 7, 9])
    assert service.labels == [unscored(2), Label(2, 3), Label(4, 5)]


@pytest.mark.parametrize("form", ["2020-01-{} {}:00:00", '"2020-01-{}T{}:00:00Z"'])
def test_ms_cloud_keeps_one_row_per_time_and_leaves_the_first_day_unscored(convert, form):
    rows = [(11, 10, 1, 0), (11, 10, 9, 0), (11, 23, "", 1), (12, 11, 3, 1), (12, 12, 4, 0)]
    rows += [(12, 13, 5, 1)]
    text = lines((form.format(day, hour), value, flag) for day, hour, value, flag in rows)
    metrics = convert("ms_cloud", {"*": f"TimeStamp,Value,Label\n{text}"})
    assert_array_equal(column(metrics["app1-01"], "value"), [1, np.nan, 3, 4, 5])
    assert (len(metrics), metrics["api-01"].labels) == (30, [unscored(3), Label(4, 5)])


def test_nab_starts_an_incident_at_its_instant_or_in_the_middle_of_its_window(convert, monkeypatch):
    def at(minute):
        return f"2015-01-01 00:{minute:02}:00"

    monkeypatch.setattr("benchmarks.datasets.sources.nab.METRICS", {"real": ["load"]})
    windows = [[f"{at(first)}.000000", f"{at(last)}.000000"] for first, last in [(4, 9), (12, 16)]]
    files = {
        "*windows.json": json.dumps({"real/load.csv": windows}),
        "*labels.json": json.dumps({"real/load.csv": [at(5), at(8), at(11)]}),
        "data/real/load.csv": "timestamp,value\n" + lines((at(x), x) for x in range(19, -1, -1)),
    }
    metric = convert("nab", files)["real/load"]
    assert_array_equal(column(metric, "value"), range(20))
    assert metric.labels == [unscored(3), Label(5, 10), Label(14, 17)]


def test_nezha_moves_the_quiet_end_of_the_day_to_its_start(convert):
    def pod(minutes):
        header = ["Time", "TimeStamp", "PodName", "CpuUsage(m)", "NodeCpuUsageRate(%)"]
        clock = "2022-08-22 {:02}:{:02}:19.6071588 +0000 UTC m=+0.1"
        return lines([header, *([clock.format(*divmod(x, 60)), 0, "pod", x, 1] for x in minutes)])

    fault = {"inject_time": "2022-08-22 00:02:20", "inject_pod": "frontend-1-a"}
    files = {"*.json": json.dumps({"00": [fault]}), "*/frontend*": pod(range(1, 410))}
    day = convert("nezha", files | {"*": pod(range(410))})["2022-08-22"]
    assert_array_equal(column(day, "adservice:CpuUsage(m)"), [*range(10, 410), *range(10)])
    assert_array_equal(column(day, "frontend:CpuUsage(m)")[399:402], [409, np.nan, 1])
    assert len(day.features) == 10
    assert day.labels[1:] == [Label(403, 408, features=["frontend:CpuUsage(m)"])]


def test_online_retail_totals_the_sales_of_each_hour(convert):
    header = "InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice,CustomerID,Country\n"
    sales = """\
1,a,"MUG, RED",2,2010-12-01 01:05:00,1.5,7.0,United Kingdom
1,b,PLATE,1,2010-12-01 01:05:00,4.0,7.0,United Kingdom
2,a,MUG,3,2010-12-01 01:30:00,1.0,,Peru
3,a,found,9,2010-12-01 01:40:00,0.0,,France
C4,a,MUG,-1,2010-12-01 03:00:00,1.5,8.0,France
C4,b,PLATE,-1,2010-12-01 03:00:00,4.0,8.0,France
"""
    shop = convert("online_retail", {"*2010-12-01.csv": header + sales, "*": header})["shop"]
    hours = [{x: y for x, y in zip(shop.features, row, strict=True) if y} for row in shop.values]
    busy = {"United_Kingdom:orders": 1, "United_Kingdom:lines": 2, "United_Kingdom:revenue": 7}
    busy |= {"other:orders": 1, "other:lines": 1, "other:revenue": 3, "customers": 1}
    assert hours == [{}, busy, {}, {"cancellations": 1}]


def test_petshop_appends_each_fault_to_the_last_quiet_day(convert):
    def metrics(services, rows):
        repeated = [[name, *[text] * len(services)] for name, text in [("m", "load"), ("s", "p50")]]
        return lines([["microservice", *services], *repeated, ["unix_timestamp", "", ""], *rows])

    files = {
        "*/noissue/*": metrics(["Pet DB::Table", "site"], [[x, x, ""] for x in range(300)]),
        "*/metrics.csv": metrics(["new", "Pet DB::Table"], [[0, 1, -1], [300, 2, -2]]),
        "*/target.json": json.dumps({"root_cause": {"node": "Pet DB::Table"}}),
    }
    faults = convert("petshop", files)
    fault = faults["high_traffic-train-issue_6"]
    assert (len(faults), fault.features) == (26, ["Pet_DB::Table:load:p50", "site:load:p50"])
    assert_array_equal(fault.values.T, [[*range(12, 300), -1, -2], [np.nan] * 290])
    assert fault.labels[1] == Label(289, 290, features=["Pet_DB::Table:load:p50"])


SERVER = {
    "*_train.pkl": pickle.dumps(np.zeros((10, 3)), protocol=3),
    "*_test.pkl": pickle.dumps(np.ones((20, 3)), protocol=3),
}


def test_asd_labels_include_their_last_row(convert):
    files = {"*anomaly_type.txt": "dataset,anomaly_segment,anomaly_type\nomi-1,2-4,temporal"}
    server = convert("asd", SERVER | files | {"*.txt": "2-4:1,3"})["omi-1"]
    assert column(server, "f3").tolist() == [0] * 10 + [1] * 20
    assert server.labels == [unscored(10), Label(12, 15, "anomaly:temporal", ["f1", "f3"])]


@pytest.mark.parametrize(("name", "count"), [("smd", 4), ("smd_more", 8)])
def test_smd_labels_are_sorted_and_merged(convert, name, count):
    servers = list(convert(name, SERVER | {"*.txt": "12-14:1\n2-9:3,2\n4-6:1\n"}).values())
    incidents = [Label(12, 19, features=["f1", "f2", "f3"]), Label(22, 24, features=["f1"])]
    assert (len(servers), servers[-1].labels) == (count, [unscored(10), *incidents])


def test_skab_takes_the_change_points_and_not_the_anomaly_flags(convert):
    rows = [[f"2020-03-01 15:44:0{x}", x / 2, float(x > 0), float(x == 1)] for x in range(3)]
    table = [["datetime", "Flow Rate", "anomaly", "changepoint"], *rows]
    files = {"*anomaly-free*": lines([row[:2] for row in table], ";"), "*": lines(table, ";")}
    runs = convert("skab", files)
    assert (len(runs), runs["anomaly-free"].labels) == (35, [unscored(400)])
    assert runs["valve2-3"].values.tolist() == [[0], [0.5], [1]]
    assert runs["valve2-3"].labels[1:] == [Label(1, 2, "changepoint")]


def test_solar_gives_a_feature_for_each_pixel_row_by_row(convert):
    require(find_spec("av"), "the package av, of the dev group, is not installed")
    import av

    picture, file = np.full((50, 100), 40, np.uint8), io.BytesIO()
    with av.open(file, "w", format="mp4") as video:
        stream = video.add_stream("mpeg4", rate=25, width=100, height=50)
        for frame in range(170):
            picture[:16, 64:] = 40 if frame < 165 else 200
            video.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")))
        video.mux(stream.encode())
    sun = convert("solar", {"*": file.getvalue()})["sun"]
    assert column(sun, "r5c80")[[0, -1]] == pytest.approx([40, 200], abs=5)
    assert column(sun, "r40c10")[-1] == pytest.approx(40, abs=5)
    assert (sun.values.shape, sun.labels[1]) == ((170, 5000), Label(162, 170, "flare"))
