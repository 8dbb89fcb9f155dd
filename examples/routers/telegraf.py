"""Prints an hour of four routers' interface counters, as Telegraf's JSON serialiser writes them.

One router reboots, one has 32-bit counters that wrap, and one stops reporting. On another, a
link starts to corrupt frames. Only the last two are worth an alarm.
"""

import json
from collections.abc import Iterator

import numpy as np

START, STEP, POLLS = 1_735_725_600, 10, 360
INTERFACES = ("eth0", "eth1", "eth2", "eth3")

REBOOT, WRAPS = ("edge-1", 120), "edge-2"
BAD_LINK, FALLS_SILENT = ("core-1", "eth2", 240), ("core-2", 300)


def polls(host: str, rng: np.random.Generator) -> Iterator[list[dict[str, object]]]:
    share = rng.uniform(0.5, 2, len(INTERFACES))
    totals = rng.integers(10**8, 10**9, (len(INTERFACES), 5))
    for poll in range(FALLS_SILENT[1] if host == FALLS_SILENT[0] else POLLS):
        load = 40_000 * (1 + 0.2 * np.sin(poll / 50) + 0.03 * rng.normal()) * share
        packets = load[:, None] * rng.normal([1, 0.8], 0.02, (len(INTERFACES), 2))
        octets = packets * rng.normal(900, 10, packets.shape)
        errors = rng.poisson(3, len(INTERFACES))
        if host == BAD_LINK[0] and poll >= BAD_LINK[2]:
            errors[INTERFACES.index(BAD_LINK[1])] += rng.poisson(400)
        if (host, poll) == REBOOT:
            totals[:] = 0
        totals += np.column_stack([packets, octets, errors]).astype(np.int64)
        fields = ("packets_recv", "packets_sent", "bytes_recv", "bytes_sent", "err_in")
        shown = totals % 2**32 if host == WRAPS else totals
        yield [
            {
                "name": "net",
                "tags": {"host": host, "interface": interface},
                "fields": dict(zip(fields, counts, strict=True)),
                "timestamp": START + STEP * poll,
            }
            for interface, counts in zip(INTERFACES, shown.tolist(), strict=True)
        ]


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    routers = [polls(host, rng) for host in ("core-1", "core-2", "edge-1", "edge-2")]
    for _ in range(POLLS):
        for router in routers:
            for metric in next(router, []):
                print(json.dumps(metric))
