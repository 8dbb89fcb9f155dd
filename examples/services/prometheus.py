"""Two servers' samples, as prometheus-kafka-adapter writes them. One starts to answer 500."""

import json
from collections import Counter
from datetime import UTC, datetime

import numpy as np

START, STEP, FAILING_FROM = 1_735_689_600, 15, 300
NAME = "http_requests_total"

rng = np.random.default_rng(0)
totals: Counter[tuple[str, str]] = Counter()
for scrape in range(400):
    time = datetime.fromtimestamp(START + STEP * scrape, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    for instance in ("api-1:9100", "api-2:9100"):
        failing = instance == "api-2:9100" and scrape >= FAILING_FROM
        for code, rate in {"200": 600, "404": 20, **({"500": 40} if failing else {})}.items():
            totals[instance, code] += int(rng.poisson(rate))
            labels = {"__name__": NAME, "code": code, "instance": instance, "job": "api"}
            value = str(totals[instance, code])
            print(json.dumps({"labels": labels, "name": NAME, "timestamp": time, "value": value}))
