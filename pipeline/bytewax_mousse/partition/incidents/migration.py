"""Opens the incidents that format 2 of a partition's state held, in which severity was spreads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.incidents import severity
from bytewax_mousse.partition.incidents.incident import GONE_ROWS
from bytewax_mousse.partition.incidents.normal import NOISE_SPREADS
from bytewax_mousse.partition.incidents.tables import FEATURE, INCIDENT

Arrays = dict[str, NDArray[Any]]


def from_format_2(meta: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """An incident keeps its band. Its features' long-run ranges are unknown, so noise stands in."""
    old, infos = arrays["incident_features"], [dict(each) for each in meta["incidents"]]
    heads, features = _by_name(arrays["incident_heads"], INCIDENT), _by_name(old, FEATURE)
    heads["severity"] = [min(each.pop("severity"), severity.MOST_SEVERITY) for each in infos]
    for each in infos:
        each["opened_seq"] = each["onset_seq"]
    with np.errstate(all="ignore"):
        features["told"] = np.abs(old["farthest"] - old["expected"])
        levels = zip(NOISE_SPREADS * old["spread"], old["expected"], strict=True)
        features["scale"] = [severity.scale_of(noise, level, False) for noise, level in levels]
        sizes = np.nan_to_num(features["told"] / features["scale"], nan=severity.STUCK_SIZE)
        features["weight"] = list(map(severity.weight, sizes))
    features["ceiling"], features["patience"] = severity.MOST_SEVERITY, GONE_ROWS
    features["farthest_seq"] = -1
    features["line"], features["accepted"] = old["plot"][:, :, 0], old["latest"]
    bands = old["plot"][:, :, 1:]
    return {"incidents": infos}, arrays | {
        "incident_heads": heads,
        "incident_features": features,
        "incident_bands": bands if np.isfinite(bands).any() else bands[:0],
        "incident_levels": np.zeros((2, 0), np.float32),
        "incident_widths": np.zeros(len(infos) + 1, np.int64),
    }


def _by_name(saved: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    rows = np.zeros(len(saved), dtype)
    for name in set(saved.dtype.names or ()) & set(dtype.names or ()):
        rows[name] = saved[name]
    return rows
