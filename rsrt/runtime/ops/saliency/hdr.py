"""A hierarchical discriminant regression tree (Hwang and Weng), stored as plain arrays.

Each inner node holds a few clusters of inputs, the subspace that their centres span, and a child
for each. Leaves hold examples. rsrt.training.hdr grows the tree.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array

BRANCHES = 6


class HdrTree(NamedTuple):
    projections: Array  # [M, 5, D] float32, into each node's whitened discriminant subspace
    centres: Array  # [M, 6, 5] float32, there; infinite for an unused branch
    children: Array  # [M, 6] int32: a later node, or ~leaf. Node 0 is the root, if there is one
    starts: Array  # [L + 1] int32: where each leaf's examples begin
    inputs: Array  # [N, D] uint8
    labels: Array  # [N] uint8: 0 for background, or a class plus one

    def nearest(self, queries: Array, count: int, beam: int) -> Array:
        """The labels [Q, count] of the nearest examples in the `beam` likeliest leaves."""
        return _search(np.ascontiguousarray(queries, np.uint8), count, beam, *self)

    def check(self, dimensions: int, classes: int) -> None:
        """A ValueError unless the arrays are sound. The kernel itself checks no index."""
        nodes, leaves, total = len(self.children), len(self.starts) - 1, len(self.labels)
        shapes = [(nodes, BRANCHES - 1, dimensions), (nodes, BRANCHES, BRANCHES - 1),
                  (nodes, BRANCHES), (leaves + 1,), (total, dimensions), (total,)]  # fmt: skip
        dtypes = [np.float32, np.float32, np.int32, np.int32, np.uint8, np.uint8]
        if [a.shape for a in self] != shapes or [a.dtype for a in self] != dtypes or leaves < 1:
            raise ValueError("its tree is malformed")
        onward = (self.children > np.arange(nodes)[:, None]) & (self.children < nodes)
        linked = (onward | ((self.children < 0) & (~self.children < leaves))).all()
        ordered = (np.diff(self.starts, prepend=0, append=total) >= 0).all()
        if not (linked and ordered and self.labels.max(initial=0) <= classes):
            raise ValueError("its tree points outside itself")


@kernel
def _search(
    queries: Array,
    count: int,
    beam: int,
    projections: Array,
    centres: Array,
    children: Array,
    starts: Array,
    inputs: Array,
    labels: Array,
) -> Array:
    """Best first: a branch costs what its parent did, plus its distance beyond the nearest."""
    found = np.zeros((len(queries), count), np.uint8)
    point, gaps = np.empty(BRANCHES - 1, np.float32), np.empty(BRANCHES, np.float32)
    for n, query in enumerate(queries):
        frontier, closest, visited = [(0.0, 0 if len(children) else -1)], np.full(count, 2**30), 0
        while frontier and visited < beam:
            cost, node = heapq.heappop(frontier)
            if node >= 0:
                point[:] = 0
                for d in range(len(query)):
                    for axis in range(BRANCHES - 1):
                        point[axis] += projections[node, axis, d] * query[d]
                gaps[:] = 0
                for branch, axis in np.ndindex(BRANCHES, BRANCHES - 1):
                    gaps[branch] += (centres[node, branch, axis] - point[axis]) ** 2
                for branch in range(BRANCHES):
                    if gaps[branch] < np.inf:
                        extra = float(gaps[branch] - gaps.min())
                        child: Any = np.int64(children[node, branch])
                        heapq.heappush(frontier, (cost + extra, child))
                continue
            visited += 1
            for row in range(starts[~node], starts[~node + 1]):
                example, distance = inputs[row], np.int32(0)
                for d in range(len(query)):
                    step = np.int32(np.int32(example[d]) - np.int32(query[d]))
                    distance = np.int32(distance + step * step)
                worst = closest.argmax()
                if distance < closest[worst]:
                    closest[worst], found[n, worst] = distance, labels[row]
    return found
