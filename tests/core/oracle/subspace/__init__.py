"""MOUSSE: a tree of tracked subspaces, and a GLR on what they fail to explain."""
