"""Boosted decision trees as plain arrays."""

from typing import NamedTuple

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array


class Forest(NamedTuple):
    """T full binary trees of L leaves. Node n leads to 2n + 1, or above its threshold to 2n + 2."""

    features: Array  # [T, L - 1] int32
    thresholds: Array  # [T, L - 1] float32
    votes: Array  # [T, L] float32: the tree's weight, signed by the leaf's class

    def margins(self, samples: Array) -> Array:
        """The weighted vote on each of `samples` [N, F], from -1 to 1."""
        return _vote(samples, *self) / max(np.abs(self.votes).max(axis=1).sum(), 1e-9)

    def check(self, feature_count: int) -> None:
        """A ValueError unless the arrays are sound. The kernel itself checks no index."""
        trees, leaves = self.votes.shape
        shaped = self.features.shape == self.thresholds.shape == (trees, leaves - 1)
        typed = [array.dtype for array in self] == [np.int32, np.float32, np.float32]
        if not (shaped and typed and trees and leaves > 1 and leaves & (leaves - 1) == 0):
            raise ValueError("its trees are malformed")
        if not 0 <= self.features.min() <= self.features.max() < feature_count:
            raise ValueError("its trees ask for features that do not exist")


@kernel
def _vote(samples: Array, features: Array, thresholds: Array, votes: Array) -> Array:
    """Level by level across all trees, so that no step waits for the one before."""
    trees, splits = features.shape
    totals, nodes = np.zeros(len(samples), np.float32), np.empty(trees, np.uint32)
    for n, sample in enumerate(samples):
        nodes[:] = 0
        while nodes[0] < splits:
            for tree in range(trees):
                node = nodes[tree]
                above = sample[np.uint32(features[tree, node])] > thresholds[tree, node]
                nodes[tree] = 2 * node + 1 + above
        for tree in range(trees):
            totals[n] += votes[tree, np.uint32(nodes[tree] - splits)]
    return totals
