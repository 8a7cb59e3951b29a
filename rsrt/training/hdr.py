"""Growing a hierarchical discriminant regression tree, one batch of examples after another."""

from typing import TypeAlias

import numpy as np

from rsrt.runtime.ops.saliency.hdr import BRANCHES, HdrTree
from rsrt.utils.arrays import Array

LEAF_SIZE = 96  # examples; a fuller leaf becomes a node

Examples: TypeAlias = tuple[Array, Array]  # inputs [N, D] and labels [N]


def empty_tree(dimensions: int) -> HdrTree:
    return _Growth(dimensions).tree()


def learn(tree: HdrTree, inputs: Array, labels: Array) -> HdrTree:
    """`tree` with these examples too. Its nodes stay as they are; only leaves fill up and split."""
    growth = _Growth(tree.inputs.shape[1])
    growth.nodes = [(p, c, own.copy()) for p, c, own in zip(*tree[:3], strict=True)]
    spans = zip(tree.starts, tree.starts[1:], strict=False)
    growth.leaves = [(tree.inputs[start:stop], tree.labels[start:stop]) for start, stop in spans]
    growth.add(0 if growth.nodes else ~0, inputs, labels)
    return growth.tree()


class _Growth:
    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions
        self.nodes: list[tuple[Array, Array, Array]] = []  # projection, centres, children
        self.leaves: list[Examples] = [(np.zeros((0, dimensions), np.uint8), np.zeros(0, np.uint8))]

    def add(self, place: int, inputs: Array, labels: Array) -> int:
        """Pass examples to a node or ~leaf. Returns its place, which changes if a leaf splits."""
        if place < 0:
            inputs, labels = (
                np.concatenate(pair)
                for pair in zip(self.leaves[~place], (inputs, labels), strict=True)
            )
            split = _discriminant(inputs.astype(float), labels) if len(labels) > LEAF_SIZE else None
            if split is None:
                self.leaves[~place] = inputs, labels
                return place
            # The first branch reuses the leaf; each other branch in use gets a new one.
            used = int(np.isfinite(split[1][:, 0]).sum())
            children = np.full(BRANCHES, place, np.int32)
            children[1:used] = ~np.arange(len(self.leaves), len(self.leaves) + used - 1)
            self.leaves[~place] = inputs[:0], labels[:0]
            self.leaves += [self.leaves[~place]] * (used - 1)
            self.nodes.append((*split, children))
            place = len(self.nodes) - 1
        projection, centres, children = self.nodes[place]
        branches = _closest(inputs @ projection.T, centres)
        for branch in np.unique(branches):
            own = branches == branch
            children[branch] = self.add(int(children[branch]), inputs[own], labels[own])
        return place

    def tree(self) -> HdrTree:
        shapes = [(BRANCHES - 1, self.dimensions), (BRANCHES, BRANCHES - 1), (BRANCHES,)]
        nodes = [
            np.array([node[n] for node in self.nodes], dtype).reshape(-1, *shape)
            for n, (shape, dtype) in enumerate(
                zip(shapes, (np.float32, np.float32, np.int32), strict=True)
            )
        ]
        inputs, labels = (
            np.concatenate(parts).astype(np.uint8) for parts in zip(*self.leaves, strict=True)
        )
        starts = np.cumsum([0, *(len(own) for _, own in self.leaves)]).astype(np.int32)
        return HdrTree(nodes[0], nodes[1], nodes[2], starts, inputs, labels)


def _discriminant(inputs: Array, labels: Array) -> tuple[Array, Array] | None:
    """A node's projection and centres for these examples; None if they cannot be told apart.

    Outputs are clustered first, and the inputs of each output cluster after that, so that the
    subspace through the centres is the one in which outputs differ.
    """
    outputs = np.eye(labels.max() + 1)[labels]
    by_output = _k_means(outputs, BRANCHES // 2)
    clusters = np.zeros(len(inputs), int)
    for group in range(by_output.max() + 1):
        own = by_output == group
        clusters[own] = group * BRANCHES + _k_means(inputs[own], BRANCHES // (by_output.max() + 1))
    clusters = np.unique(clusters, return_inverse=True)[1]
    means = np.array([inputs[clusters == n].mean(axis=0) for n in range(clusters.max() + 1)])
    if len(means) < 2:
        return None

    basis = np.linalg.qr((means[1:] - means[0]).T)[0].T
    residuals = (inputs - means[clusters]) @ basis.T
    scatter = residuals.T @ residuals / len(inputs)
    # Few examples cannot support a covariance, so the metric moves from Euclid's to Mahalanobis's.
    trust = len(inputs) / (len(inputs) + 10 * len(basis) ** 2)
    spread = np.trace(scatter) / len(basis) + 1e-6
    blend = trust * scatter / spread + (1 - trust) * np.eye(len(basis))
    projection = np.zeros((BRANCHES - 1, inputs.shape[1]), np.float32)
    projection[: len(basis)] = np.linalg.solve(np.linalg.cholesky(blend), basis)

    winners = np.unique(_closest(inputs @ projection.T, means @ projection.T))
    centres = np.full((BRANCHES, BRANCHES - 1), np.inf, np.float32)
    centres[: len(winners)] = means[winners] @ projection.T
    return (projection, centres) if len(winners) > 1 else None


def _closest(points: Array, centres: Array) -> Array:
    return ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)


def _k_means(points: Array, count: int) -> Array:
    """Cluster numbers from 0, with no gaps. Seeds are spread through the distinct points."""
    distinct = points[np.sort(np.unique(points[:256], axis=0, return_index=True)[1])]
    if points.shape[1] <= BRANCHES * 8:  # outputs: a rare one must not be missed
        distinct = np.unique(points, axis=0)
    centres = distinct[np.linspace(0, len(distinct) - 1, min(count, len(distinct))).astype(int)]
    for _ in range(6):
        nearest = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        clusters = np.unique(nearest, return_inverse=True)[1]
        members = np.eye(clusters.max() + 1)[clusters]
        centres = members.T @ points / members.sum(axis=0)[:, None]
    return clusters
