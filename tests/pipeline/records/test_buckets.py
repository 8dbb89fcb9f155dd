from tests.pipeline.records.logs import SECOND, START, YEAR, interleaved, keyed, readings, run


def at(second, **fields):
    return "a", {"time": START + second, **fields}


def starts(ran):
    return [row["time"] // SECOND - START for row in ran.residuals]


def test_samples_are_averaged_and_what_did_not_arrive_is_missing():
    ran = run([at(0, x=1, y=0.1), at(4, x=3, y=0.1), at(9, y=0.1), at(30, x=5)], bucket="10s")
    assert (starts(ran), ran.observations) == ([0, 30], [{"x": 2, "y": 0.1}, {"x": 5}])


def test_a_bucket_waits_for_the_lateness_and_no_longer():
    log = [at(0, x=1), at(14, x=0), at(9, x=3), at(15, x=0), at(8, x=100)]
    ran = run(log, bucket="10s", lateness="5s", finish=False)
    assert (ran.observations, ran.residuals[0]["offset"]) == ([{"x": 2}], 3)
    assert (ran.codes(), ran.rejects[0]["offset"], ran.processor.stats().late) == (["late"], 4, 1)
    assert "input.lateness" in ran.processor.notices()[0]


def test_a_rate_goes_by_the_samples_own_times_in_whatever_order_they_came():
    log = [at(1, n=10), at(17, n=170), at(12, n=120), at(43, n=430)]
    assert run(log, bucket="10s", counters=("n",)).observations == [{}, {"n": 10}, {"n": 10}]


def test_an_idle_entitys_bucket_is_closed_by_its_neighbours():
    log = interleaved([at(0, x=1)], keyed("busy", readings(10)))
    (row,) = (row for row in run(log, bucket="10s", finish=False).residuals if row["entity"] == "a")
    assert row["offset"] < 7


def test_an_entity_whose_clock_lags_is_never_late():
    behind = [(key, row | {"time": row["time"] - 3600}) for key, row in keyed("b", readings(50))]
    log = [item for pair in zip(keyed("a", readings(50)), behind, strict=True) for item in pair]
    ran = run(log, bucket="30s", silence="1m")
    assert (len(ran.verdicts("b")), ran.rejects, ran.changes) == (17, [], [])


def test_wild_times_cannot_pile_up_open_buckets():
    log = [at(YEAR + 3600 * step if step % 3 == 0 else 10 * step, x=1) for step in range(300)]
    ran = run(log, bucket="10s", finish=False)
    assert not ran.rejects
    assert len(ran.residuals) >= len(log) - 10


def test_events_give_count_sum_mean_max_and_shares_by_category():
    log = [
        at(0, amount=10, result="ok"),
        at(1, amount=30, result="ok"),
        at(60, result="declined"),
        at(61, result="stolen"),
    ]
    ran = run(log, bucket="1m", events=True, categories=("result",), max_categories=2)
    assert ran.observations == [
        {"count": 2, "amount.sum": 40, "amount.mean": 20, "amount.max": 30}
        | {"result=ok": 1, "result=declined": 0, "result=(other)": 0},
        {"count": 2, "result=ok": 0, "result=declined": 0.5}
        | {"result=(other)": 0.5, "result=(new)": 0.5},
    ]


def test_a_bucket_needs_a_time():
    assert run([("a", {"x": 1})], bucket="1s").codes() == ["no time"]


def test_an_entity_whose_clock_was_wrong_for_a_while_recovers():
    log = [at(10 * step + YEAR * (10 <= step < 20), x=step) for step in range(30)]
    ran = run(log, bucket="10s")
    assert ran.codes() == ["late"]
    assert [seen["x"] for seen in ran.observations] == [step for step in range(30) if step != 20]


def test_a_few_stamps_hours_ahead_cost_one_record():
    log = [at(60 * step + 8 * 3600 * (20 <= step < 24), x=step) for step in range(40)]
    ran = run(log, bucket="1m")
    assert [seen["x"] for seen in ran.observations] == [step for step in range(40) if step != 24]


def test_a_replay_of_what_has_closed_stays_late():
    log = [at(60 * step, x=1) for step in [*range(40), *range(10, 20)]]
    assert run(log, bucket="1m").codes() == ["late"] * 10


def test_the_clock_comes_back_from_hours_ahead_and_hears_a_silence():
    rows = readings(200)
    wrong = [row | {"time": row["time"] + 8 * 3600} for row in rows[50:54]]
    before = interleaved(keyed("a", rows[:50]), keyed("b", rows[:50]))
    after = interleaved(keyed("a", rows[54:]), keyed("b", rows[54:150]))
    last = run(before + keyed("a", wrong) + after, silence="2m").changes[-1]
    assert (last["entity"], last["onset_time"]) == ("b", rows[149]["time"] * SECOND)


def test_an_entity_whose_first_stamps_were_ahead_recovers():
    log = [at(60 * step + 20 * 3600 * (step < 4), x=step) for step in range(30)]
    ran = run(log, bucket="1m")
    assert [seen["x"] for seen in ran.observations] == [step for step in range(30) if step != 4]
