"""Streams that follow the clock: what must be missed, what must be left alone, and the state."""
