"""Three pods' metrics, as the OpenTelemetry collector writes `otlp_json`. One pod slows down."""

import json

import numpy as np

START, STEP, SLOW_FROM = 1_735_689_600, 10, 300
BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5]

rng = np.random.default_rng(0)
totals = np.zeros((3, len(BOUNDS) + 1), int)
for poll in range(400):
    times = {"startTimeUnixNano": f"{START}000000000"}
    times["timeUnixNano"] = f"{START + STEP * (poll + 1)}000000000"
    for pod, counts in enumerate(totals):
        usual = 0.2 if pod == 2 and poll >= SLOW_FROM else 0.04
        durations = usual * rng.lognormal(0, 0.5, rng.poisson(2000))
        counts += np.bincount(np.searchsorted(BOUNDS, durations), minlength=len(counts))
        bins = {
            "count": int(counts.sum()),
            "bucketCounts": counts.tolist(),
            "explicitBounds": BOUNDS,
        }
        histogram = {"aggregationTemporality": 2, "dataPoints": [times | bins]}
        gauge = {"dataPoints": [times | {"asDouble": rng.normal(0.4, 0.02)}]}
        metrics = [
            {"name": "http.server.request.duration", "histogram": histogram},
            {"name": "process.cpu.utilization", "gauge": gauge},
        ]
        names = {"service.name": "checkout", "k8s.pod.name": f"pod-{pod}"}
        attributes = [{"key": key, "value": {"stringValue": name}} for key, name in names.items()]
        resource = {"resource": {"attributes": attributes}, "scopeMetrics": [{"metrics": metrics}]}
        print(json.dumps({"resourceMetrics": [resource]}))
