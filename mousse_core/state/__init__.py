"""Saved state: named arrays, the container that holds them, and migrations from earlier formats."""

from mousse_core.state.container import Saved, StateError, pack, unpack

__all__ = ["Saved", "StateError", "pack", "unpack"]
