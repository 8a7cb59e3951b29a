"""Discrete AdaBoost (Freund and Schapire) over scikit-learn's CART trees.

The loop is written out, not left to AdaBoostClassifier, so that it can stop for a time budget.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from rsrt.runtime.ops.forest import Forest
from rsrt.utils.arrays import Array


@dataclass(frozen=True)
class BoostingSettings:
    rounds: int = 30
    depth: int = 3
    features_per_split: int = 576
    positives: int = 3000
    negatives: int = 5000  # at first; each pass of mining adds up to as many
    steps: int = 3  # passes of mining and boosting, when no budget is given


def boost(
    samples: Array, positive: Array, settings: BoostingSettings, rng: np.random.Generator
) -> Iterator[Forest]:
    """Each round's tree, as a forest of one, for `samples` [N, F] labelled by `positive` [N]."""
    weights, columns = np.full(len(samples), 1 / len(samples)), np.asfortranarray(samples)
    for _ in range(settings.rounds):
        tree = DecisionTreeClassifier(
            max_depth=settings.depth,
            max_features=min(settings.features_per_split, samples.shape[1]),
            random_state=int(rng.integers(2**31)),
        )
        tree.fit(columns, positive, weights)
        wrong = tree.predict(samples) != positive
        error = np.clip(weights[wrong].sum(), 1e-6, 0.5 - 1e-6)
        alpha = np.log((1 - error) / error) / 2
        weights = weights * np.exp(np.where(wrong, alpha, -alpha))
        weights /= weights.sum()
        yield _as_arrays(tree, settings.depth, alpha)


def joined(trees: list[Forest]) -> Forest:
    return Forest(*(np.vstack(parts) for parts in zip(*trees, strict=True)))


def _as_arrays(classifier: DecisionTreeClassifier, depth: int, alpha: float) -> Forest:
    """The tree filled out to `depth`: a leaf that comes early is copied to all places below it."""
    tree, nodes = classifier.tree_, np.zeros(1, int)
    features, thresholds = [], []
    for _ in range(depth):
        leaf = tree.children_left[nodes] < 0
        features.append(np.where(leaf, 0, tree.feature[nodes]))
        thresholds.append(tree.threshold[nodes])
        children = np.column_stack([tree.children_left[nodes], tree.children_right[nodes]])
        nodes = np.where(leaf[:, None], nodes[:, None], children).ravel()
    votes = np.where(classifier.classes_[tree.value[nodes, 0].argmax(axis=1)], alpha, -alpha)
    return Forest(
        np.concatenate(features)[None].astype(np.int32),
        np.concatenate(thresholds)[None].astype(np.float32),
        votes[None].astype(np.float32),
    )
