"""Routers whose metrics rise and fall together with their traffic, and the faults that hit them.

One row stands for one poll. A fault lasts from its row to the end of the stream.

>>> stream = router(500, faults={300: "failing optic"}, seed=1)
>>> [stream.names[index].split(".")[1] for index in stream.planted[0].features]
['rx_power_dbm', 'in_errors']
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mousse_core.simulate.stream import Planted, Simulated, with_gaps

POLL_SECONDS = 60
_POLLS_A_DAY = 86_400 // POLL_SECONDS
_PORTS = 6


@dataclass(frozen=True, slots=True)
class _Effect:
    """A metric becomes `times * metric + plus`. `{port}` is the faulty port, `{spare}` another."""

    metric: str
    times: float = 1.0
    plus: float = 0.0


def _traffic(port: str, times: float, directions: tuple[str, ...] = ("in", "out")) -> list[_Effect]:
    return [_Effect(f"{port}.{way}_{unit}", times) for way in directions for unit in ("bps", "pps")]


_FAULTS = {
    "link down": [*_traffic("{port}", 0.0), *_traffic("{spare}", 1.8)],
    "packet flood": [_Effect("{port}.in_pps", 2.5), _Effect("cpu_percent", plus=22)],
    "failing optic": [
        _Effect("{port}.rx_power_dbm", plus=-3.5),
        _Effect("{port}.in_errors", times=6, plus=20),
    ],
    "route leak": [
        _Effect("bgp.prefixes", plus=41_000),
        _Effect("bgp.updates", times=3),
        _Effect("memory_bytes", plus=3e8),
    ],
    # A quarter less leaves than came in: less than the daily swing, but out of step with the rest.
    "black hole": _traffic("{port}", 0.75, ("out",)),
    "fan failure": [_Effect("temperature_c", plus=7), _Effect("fan_rpm", times=0.5)],
}
FAULTS = tuple(_FAULTS)


def router(
    rows: int, *, faults: Mapping[int, str] | None = None, gaps: float = 0.05, seed: int = 0
) -> Simulated:
    """One router's 42 metrics. `faults` maps a row to one of `FAULTS`."""
    rng = np.random.default_rng(seed)
    metrics = _healthy_metrics(rows, rng)
    names = list(metrics)
    values = with_gaps(np.column_stack(list(metrics.values())), gaps, rng)
    ports = rng.permutation(_PORTS)
    planted = []
    for number, (row, fault) in enumerate(sorted((faults or {}).items())):
        if fault not in _FAULTS:
            raise ValueError(f"there is no fault {fault!r}; choose from {', '.join(FAULTS)}")
        if not 0 <= row < rows:
            raise ValueError(f"the {fault} at row {row} lies outside the {rows} rows")
        port, spare = (f"eth{ports[(number + step) % _PORTS]}" for step in (0, 1))
        moved = []
        for effect in _FAULTS[fault]:
            column = names.index(effect.metric.format(port=port, spare=spare))
            values[row:, column] = effect.times * values[row:, column] + effect.plus
            moved.append(column)
        planted.append(Planted(row, tuple(moved), fault))
    return Simulated(values, names, planted)


def router_fleet(
    routers: int, rows: int, *, faults: int = 0, gaps: float = 0.05, seed: int = 0
) -> dict[str, Simulated]:
    """Routers by name. The faults hit one router each, evenly spaced from a quarter of the way."""
    if faults > routers:
        raise ValueError(f"{faults} faults need at least as many routers, not {routers}")
    rng = np.random.default_rng(seed)
    onsets = np.linspace(rows // 4, rows, faults, endpoint=False).astype(int).tolist()
    victims = rng.permutation(routers).tolist()
    schedule = {victims[n]: {onsets[n]: FAULTS[n % len(FAULTS)]} for n in range(faults)}
    sites = ("ams", "fra", "lon", "nyc")
    return {
        f"{sites[index % len(sites)]}-edge-{index // len(sites) + 1:02d}": router(
            rows, faults=schedule.get(index), gaps=gaps, seed=int(rng.integers(2**63))
        )
        for index in range(routers)
    }


def _healthy_metrics(rows: int, rng: np.random.Generator) -> dict[str, NDArray[np.float64]]:
    def noise(spread: float) -> NDArray[np.float64]:
        return rng.normal(0, spread, rows)

    day = np.sin(2 * np.pi * (np.arange(rows) / _POLLS_A_DAY + rng.random()))
    load = np.exp(0.3 * day + 0.08 * _wander(rows, rng))
    upload = np.exp(0.05 * _wander(rows, rng))
    metrics = {}
    for port in range(_PORTS):
        usual_bps, packet_bits = rng.uniform(4e9, 3e10), 8 * rng.uniform(600, 1100)
        for way, demand in (("in", load), ("out", 0.8 * load * upload)):
            bps = usual_bps * demand * np.exp(noise(0.02))
            metrics[f"eth{port}.{way}_bps"] = bps.round()
            metrics[f"eth{port}.{way}_pps"] = (bps / packet_bits * np.exp(noise(0.01))).round()
        metrics[f"eth{port}.in_errors"] = rng.poisson(2 * load).astype(np.float64)
        metrics[f"eth{port}.rx_power_dbm"] = (rng.uniform(-6, -2) + noise(0.08)).round(2)
    return metrics | {
        "cpu_percent": (8 + 20 * load + noise(1.0)).round(1),
        "memory_bytes": (9e9 + 2e8 * load + noise(1.5e7)).round(),
        "temperature_c": (38 + 5 * load + noise(0.3)).round(1),
        "fan_rpm": (5200 + 900 * load + noise(50)).round(),
        "bgp.prefixes": (950_000 + noise(300)).round(),
        "bgp.updates": rng.poisson(120, rows).astype(np.float64),
    }


def _wander(rows: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Noise of unit variance that takes about ten polls to forget its past."""
    memory = 0.9 ** np.arange(64)
    shocks = rng.normal(size=rows + len(memory) - 1)
    return np.convolve(shocks, memory / np.linalg.norm(memory), mode="valid")
