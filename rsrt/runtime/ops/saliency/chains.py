"""The two Markov chains of graph-based visual saliency (Harel, Koch and Perona), in closed form.

Both chains are reversible, so each equilibrium is a weighted sum over the other nodes and needs no
iteration. The Gaussian weight is a product of one factor for rows and one for columns, so no
matrix over pairs of nodes is ever built.
"""

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array


def activation(features: Array, sigma: float) -> Array:
    """The equilibrium [H, W] of the chain whose edge p -> q weighs |f(p) - f(q)| g(p, q).

    Those weights are symmetric, so a node's share is its total weight.
    """
    down, across = (_gaussian(length, sigma) for length in features.shape)
    return _as_distribution(
        _dissimilarity(np.ascontiguousarray(features, np.float32), down, across)
    )


def concentration(activity: Array, sigma: float) -> Array:
    """The equilibrium [H, W] of the chain whose edge p -> q weighs a(q) g(p, q).

    Scaling node p's edges by a(p) changes no probability and makes them symmetric.
    """
    down, across = (_gaussian(length, sigma) for length in activity.shape)
    return _as_distribution(activity * (down @ activity @ across))


def _gaussian(length: int, sigma: float) -> Array:
    steps = np.arange(length)
    weights = np.exp(-((steps[:, None] - steps) ** 2) / (2 * sigma**2))
    return np.where(weights > 1e-12, weights, 0).astype(np.float32)  # subnormals are slow


def _as_distribution(weights: Array) -> Array:
    return weights / (weights.sum() or 1)


@kernel
def _dissimilarity(features: Array, down: Array, across: Array) -> Array:
    height, width = features.shape
    totals = np.zeros((height, width), np.float32)
    for y in range(height):
        own, total = features[y], totals[y]
        for other_y in range(height):
            if down[y, other_y] == 0:
                continue
            for other_x in range(width):
                value, factor, weights = (
                    features[other_y, other_x],
                    down[y, other_y],
                    across[other_x],
                )
                for x in range(width):
                    total[x] += abs(own[x] - value) * factor * weights[x]
    return totals
