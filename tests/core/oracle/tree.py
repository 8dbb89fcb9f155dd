"""The tree of subsets, with the paper's rule for splits and merges and the scale-free one.

It takes rows in the model's coordinates: raw for the paper's preset, and scaled for the default.
"""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from mousse_core.kernels import growth
from mousse_core.kernels.memories import FRESH_COUNT, OUTLYING
from mousse_core.kernels.tree import OUTLIER_POWER
from tests.core.oracle.subset import Subset
from tests.core.oracle.trackers import update_subset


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

    def compare(self, error, finer_error):
        self.trial = min(self.trial + 1, growth.TRIAL_MEMORY)
        self.errors += (np.array([error, finer_error]) - self.errors) / self.trial
        return self.errors


class Tree:
    """`config` is resolved. The caller keeps `features`, the number ever observed, up to date."""

    def __init__(self, root, features, config):
        self.config, self.features = config, features
        self.root = Node(root)
        self.leaves = [self.root]
        self.discounted_error = 0.0
        if config.max_leaves > 1:
            self._add_virtual_children(self.root)

    @property
    def rank(self):
        return self.root.subset.rank

    def nearest(self, row, among=None):
        """The nearest leaf, and the row's fit to it."""
        fits = {node: node.subset.fit(row, self.features) for node in among or self.leaves}
        return min(fits.items(), key=lambda item: item[1].distance)

    def learn(self, row, leaf, pace=1.0):
        """Update the nearest leaf, its ancestors and its nearer virtual child; then reshape."""
        child = self.nearest(row, leaf.children)[0] if leaf.children else leaf
        branch = child.lineage()
        nodes = self.root.family() if self.config.update == "all" else branch
        fits = {node: node.subset.fit(row, self.features) for node in nodes}
        distances = {node: fit.distance for node, fit in fits.items()}
        for node, fit in fits.items():
            weight = 1 if node in branch else min(distances[leaf] / fit.distance, 1)
            step = pace * weight * self._step(node.subset, fit)
            update_subset(node.subset, row, fit, step, self.features, self.config)
        if not leaf.children:
            return
        if self.config.preset == "paper":
            self._reshape_by_tolerance(leaf, child, distances)
        else:
            self._reshape_by_errors(leaf, child, distances)

    def _step(self, subset, fit):
        if self.config.preset == "paper":
            return 1 - self.config.alpha
        step = max(1 - self.config.alpha, 1 / (subset.count + 1))
        usual = OUTLYING * subset.noise * self.features
        return step * (usual / fit.distance) ** OUTLIER_POWER if fit.distance > usual > 0 else step

    def _reshape_by_tolerance(self, leaf, child, distances):
        self.discounted_error = self.config.alpha * self.discounted_error + distances[leaf]
        mu, count = self.config.mu, len(self.leaves)
        cost = distances[leaf] + mu * count
        if self.discounted_error > self.config.epsilon:
            if self.has_room() and distances[child] + mu * (count + 1) < cost:
                self.split(leaf)
        elif self._can_merge(leaf) and distances[leaf.parent] + mu * (count - 1) < cost:
            self.merge(leaf.parent)

    def _reshape_by_errors(self, leaf, child, distances):
        own, finer = leaf.compare(distances[leaf], distances[child])
        if (
            self.has_room()
            and leaf.trial >= growth.SPLIT_TRIAL
            and finer < growth.SPLIT_RATIO * own
        ):
            self.split(leaf)
        elif self._can_merge(leaf):
            own, finer = leaf.parent.compare(distances[leaf.parent], distances[leaf])
            if leaf.parent.trial >= growth.MERGE_TRIAL and finer > growth.MERGE_RATIO * own:
                self.merge(leaf.parent)

    def has_room(self):
        return len(self.leaves) < self.config.max_leaves

    def _can_merge(self, leaf):
        return leaf.parent is not None and all(node in self.leaves for node in leaf.parent.children)

    def split(self, leaf):
        self.leaves.remove(leaf)
        leaf.trial = 0
        for child in leaf.children:
            self.leaves.append(child)
            self._add_virtual_children(child)

    def merge(self, parent):
        self.leaves.append(parent)
        parent.trial = 0
        for child in parent.children:
            self.leaves.remove(child)
            child.children, child.trial = [], 0

    def _add_virtual_children(self, leaf):
        longest = np.argmax(leaf.subset.spread)
        for side in (0.5, -0.5):
            half = deepcopy(leaf.subset)
            half.centre += side * np.sqrt(half.spread[longest]) * half.basis[:, longest]
            half.spread[longest] /= 2
            half.count = FRESH_COUNT
            half.reset_gains(self.config.alpha)
            leaf.children.append(Node(half, leaf))
