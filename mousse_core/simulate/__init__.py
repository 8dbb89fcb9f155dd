"""Seeded streams with planted changes and gaps."""

from mousse_core.simulate.stream import Planted, Simulated

__all__ = ["Planted", "Simulated"]
