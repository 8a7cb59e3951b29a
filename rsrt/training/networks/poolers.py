"""ROI pooling: a plugin node for inference, and its differentiable twin for training."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.runtime.ops.roi_align import box_levels
from rsrt.runtime.ops.roi_pool import bin_maxima
from rsrt.training.networks.nodes import Node


class RoiPooler(nn.Module):
    """Max pooling of each box into `size` x `size` bins, flattened as (row, column, channel)."""

    def __init__(self, size: int, stride: int) -> None:
        super().__init__()
        self.size, self.scale = size, 1 / stride
        self.node = Node("RsrtRoiPool", size=size, scale=self.scale)

    def forward(self, maps: list[Tensor], boxes: Tensor) -> Tensor:
        """One map [1, C, H, W] and `boxes` [K, 4] give [K, size * size * C]."""
        return self.node(*maps, boxes)[0].permute(0, 2, 3, 1).flatten(1)

    def pool_batch(self, maps: list[Tensor], boxes: list[Tensor]) -> Tensor:
        """The same with gradients, for a map [N, C, H, W] and the boxes of each image.

        The CPU operator finds where each maximum lies; a gather then carries the gradient there.
        """
        (features,) = maps
        cells = features.permute(0, 2, 3, 1).float()
        pooled = []
        for image, own in zip(cells, boxes, strict=True):
            plain = image.numpy(force=True)
            maxima, places = bin_maxima(plain, own.numpy(force=True), self.size, self.scale)
            if not torch.is_grad_enabled():
                pooled.append(torch.from_numpy(maxima).to(features.device))
                continue
            # Row 0 is the zero that empty bins, at place -1, take.
            rows = torch.cat([image.new_zeros(1, image.shape[2]), image.flatten(0, 1)])
            index = torch.from_numpy(np.add(places, 1, dtype=np.int64)).to(features.device)
            pooled.append(rows.gather(0, index.flatten(0, 2)).view(maxima.shape))
        return torch.cat(pooled).flatten(1)


class PyramidPooler(nn.Module):
    """ROI align from the level that suits each box, flattened as (row, column, channel)."""

    SAMPLES = 2

    def __init__(self, size: int, stride: int, split: float) -> None:
        """`stride` is the finest map's, which takes the boxes below `split` pixels square."""
        super().__init__()
        self.size, self.stride, self.split = size, stride, split
        self.node = Node(
            "RsrtRoiAlign", size=size, scale=1 / stride, samples=self.SAMPLES, split=split
        )

    def forward(self, maps: list[Tensor], boxes: Tensor) -> Tensor:
        return self.node(*maps, boxes)[0].permute(0, 2, 3, 1).flatten(1)

    def pool_batch(self, maps: list[Tensor], boxes: list[Tensor]) -> Tensor:
        """The same with gradients. Each bin is a weighted sum of rows in one table of all cells."""
        table = torch.cat([level.permute(0, 2, 3, 1).flatten(0, 2) for level in maps]).float()
        every = torch.cat(boxes)
        images = torch.cat([torch.full((len(own),), n) for n, own in enumerate(boxes)]).to(
            every.device
        )
        levels = images.new_tensor(box_levels(every.numpy(force=True), len(maps), self.split))
        sizes = images.new_tensor([level.shape[:1:-1] for level in maps])  # width, height
        counts = sizes.prod(dim=1)
        starts = ((counts.cumsum(0) - counts) * len(boxes))[levels] + images * counts[levels]

        # Along each axis: [K, 2, size, taps], the cells that a bin draws on and their shares.
        scaled, limits = every / (self.stride << levels)[:, None] - 0.5, sizes[levels][..., None]
        steps = (torch.arange(self.size * self.SAMPLES, device=every.device) + 0.5) / (
            self.size * self.SAMPLES
        )
        points = scaled[:, :2, None] + steps * (scaled[:, 2:] - scaled[:, :2])[..., None]
        inside = ((points >= -1) & (points <= limits)) / self.SAMPLES
        points = points.clamp(min=0).minimum(limits - 1)
        cells = torch.stack([points.long(), (points.long() + 1).minimum(limits - 1)], dim=-1)
        shares = torch.stack([1 - points.frac(), points.frac()], dim=-1) * inside[..., None]
        cells, shares = (
            x.view(len(every), 2, self.size, 2 * self.SAMPLES) for x in (cells, shares)
        )

        down, across = np.s_[:, 1, :, None, :, None], np.s_[:, 0, None, :, None, :]
        rows = (cells * limits[:, :1, None] + starts[:, None, None, None])[down] + cells[across]
        weights = (shares[down] * shares[across]).flatten(3).flatten(0, 2)
        pooled = F.embedding_bag(
            rows.flatten(3).flatten(0, 2), table, mode="sum", per_sample_weights=weights
        )
        return pooled.view(len(every), self.size**2 * table.shape[1])
