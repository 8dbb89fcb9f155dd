"""The logs whose first halves the first release took, to write `saved_states/0.1.0.*`."""

START, HALF = 1_700_000_400, 45

SETTINGS = {
    "counters": {"tags": ("port",), "counters": ("total",), "bucket": "10s"},
    "instants": {"tags": ("port",), "counters": ("total",)},
    "events": {"events": True, "categories": ("port",), "max_categories": 2, "bucket": "10s"},
    "adapter": {},
    "keys": {},
}


def log(name):
    if name == "adapter":
        sample = {"name": "up", "labels": {"__name__": "up", "instance": "i"}}
        return [("k", sample | {"timestamp": START + at, "value": at}) for at in range(2 * HALF)]
    if name == "keys":
        return [('{"schema":null,"payload":{"id":7}}', {"x": at}) for at in range(2 * HALF)]
    return [
        (
            "ab"[at % 2],
            {"time": START + at // 6 * 4, "port": f"p{at % 3}", "total": at**2, "x": at % 7},
        )
        for at in range(2 * HALF)
    ]
