"""The tree of subsets. Its coordinates are raw for the paper's preset, and scaled by default."""

from dataclasses import dataclass, field

import numpy as np

from tests.core.oracle.subspace.subset import Subset


@dataclass(eq=False)
class Node:
    """The children of a leaf are virtual. `errors` are its own and those of the level below."""

    subset: Subset
    parent: "Node | None" = None
    children: list = field(default_factory=list)
    trial: int = 0
    errors: np.ndarray = field(default_factory=lambda: np.zeros(2))

    def lineage(self):
        return [self, *(self.parent.lineage() if self.parent else [])]

    def family(self):
        return [self, *(node for child in self.children for node in child.family())]


class Tree:
    """`config` is resolved. The caller keeps `features`, the number ever observed, up to date."""

    def __init__(self, root, features, config):
        self.config, self.features = config, features
        self.root = Node(root)
        self.leaves = [self.root]
        self.discounted_error = 0.0

    @property
    def rank(self):
        return self.root.subset.rank

    def has_room(self):
        return len(self.leaves) < self.config.max_leaves

    def nearest(self, row, among=None):
        """The nearest leaf, and the row's fit to it."""
        fits = {node: node.subset.fit(row, self.features) for node in among or self.leaves}
        return min(fits.items(), key=lambda item: item[1].distance)
