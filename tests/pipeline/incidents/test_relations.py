"""A broken relation is one incident, told once, that lasts as long as the break."""

import numpy as np

from bytewax_mousse.display.sentences import what_happened
from tests.pipeline.counts.ledgers import times, watch


def test_packets_that_go_missing_page_until_they_come_out_again():
    rng, rows = np.random.default_rng(0), 3000
    sent = 1e6 * rng.lognormal(rng.normal(0, 0.006, (rows, 4)).cumsum(axis=0), 0.1)
    passed = sent * rng.normal(1, 0.003, sent.shape)
    passed[2500:2800, 3] *= 0.93
    columns = {"entity": ["edge-1"] * rows, "time": times(np.arange(rows))}
    for port in range(4):
        columns |= {f"eth{port}.in": sent[:, port], f"eth{port}.out": passed[:, port]}
    heard = watch(columns)
    (page,), (incident,) = heard.pages, heard.incidents
    assert 2500 <= page["seq"] < 2520
    assert what_happened(incident) == "eth3.out is 7% under what eth3.in predicts"
    assert (incident["state"], incident["end_seq"]) == ("recovered", 2800)
