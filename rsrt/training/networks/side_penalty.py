"""The term of the Main-Side loss that keeps the side network out of the classes that the main
network already knows: the norm of its logits, each weighted by that class's accuracy."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

CLUSTERS = 8  # of the local mode


def accuracies(logits: Tensor, classes: Tensor, fallback: Tensor) -> Tensor:
    """The paper's ACC [C], TP / (TP + FP), of `logits` [M, C]; `fallback` where none is claimed."""
    claims = F.one_hot(logits.argmax(dim=1), logits.shape[1])
    right = (claims * F.one_hot(classes, logits.shape[1])).sum(dim=0)
    return torch.where(claims.any(dim=0), right / claims.sum(dim=0).clamp(min=1), fallback)


class SidePenalty(nn.Module):
    """The accuracies are those of all patches (global), of a patch's own cluster in the space of
    main logits (local), or of the mini-batch (batch)."""

    def __init__(self, mode: str, classes: int) -> None:
        super().__init__()
        self.mode = mode
        self.overall = nn.Buffer(torch.zeros(classes))
        self.centres = nn.Buffer(torch.zeros(CLUSTERS, classes))
        self.by_cluster = nn.Buffer(torch.zeros(CLUSTERS, classes))

    def measure(self, logits: Tensor, classes: Tensor) -> None:
        """Take the accuracies from the main network's `logits` [M, C] for patches of `classes`."""
        from sklearn.cluster import KMeans

        self.overall.copy_(accuracies(logits, classes, torch.zeros_like(self.overall)))
        clusters = KMeans(CLUSTERS, n_init=1, random_state=0).fit(logits.numpy(force=True))
        self.centres.copy_(torch.from_numpy(clusters.cluster_centers_))
        homes = self._homes(logits)
        for n, row in enumerate(self.by_cluster):
            row.copy_(accuracies(logits[homes == n], classes[homes == n], self.overall))

    def forward(self, main: Tensor, side: Tensor, classes: Tensor) -> Tensor:
        """The mean penalty on `side` [M, C]."""
        weights: Tensor = self.overall
        if self.mode == "local":
            weights = self.by_cluster[self._homes(main)]
        elif self.mode == "batch":
            weights = accuracies(main, classes, self.overall)
        return torch.linalg.vector_norm(weights * side, dim=1).mean()

    def _homes(self, logits: Tensor) -> Tensor:
        return (logits[:, None] - self.centres).square().sum(dim=2).argmin(dim=1)
