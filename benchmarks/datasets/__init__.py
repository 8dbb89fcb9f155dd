"""Builds the benchmark sets from their public sources. `sources/` has one file for each source."""
