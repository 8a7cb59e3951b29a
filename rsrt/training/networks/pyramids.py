"""Feature pyramids. Each takes and gives a list of maps, finest first, halving in resolution."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.layers import ConvNorm


class FeatureFusion(nn.Module):
    """Top-down fusion of four maps to P1..P4, and P5 pooled from P4."""

    def __init__(self, inputs: Sequence[int], channels: int) -> None:
        super().__init__()
        self.lateral = nn.ModuleList(ConvNorm(n, channels, kernel=1, relu=False) for n in inputs)
        self.output = nn.ModuleList(ConvNorm(channels, channels, relu=False) for _ in inputs)

    def forward(self, maps: list[Tensor]) -> list[Tensor]:
        sums = [layer(x) for layer, x in zip(self.lateral, maps, strict=True)]
        for n in reversed(range(len(sums) - 1)):
            sums[n] = sums[n] + _rescale(sums[n + 1], 1)
        fused = [layer(x) for layer, x in zip(self.output, sums, strict=True)]
        return [*fused, _rescale(fused[-1], -1)]


class SqueezeExcite(nn.Module):
    """Weighs each channel by what the whole map holds (Hu et al.)."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        narrow = max(channels // 16, 8)
        self.weigh = nn.Sequential(
            nn.Linear(channels, narrow), nn.ReLU(), nn.Linear(narrow, channels), nn.Sigmoid()
        )

    def forward(self, x: Tensor) -> Tensor:
        return x * self.weigh(x.mean(dim=(2, 3)))[..., None, None]


class GaussianNonLocal(nn.Module):
    """Adds to each cell a mean of all, weighted by embedded Gaussian likeness (Wang et al.)."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.embed = nn.Linear(channels, 3 * (channels // 2))
        self.output = nn.Linear(channels // 2, channels)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, x: Tensor) -> Tensor:
        queries, keys, values = self.embed(x.flatten(2).transpose(1, 2)).chunk(3, dim=2)
        likeness = (queries * keys.shape[2] ** -0.5 @ keys.transpose(1, 2)).softmax(dim=2)
        return x + self.output(likeness @ values).transpose(1, 2).reshape(x.shape)


class BalancedPyramid(nn.Module):
    """Averages all five levels at P3, refines that by attention, and adds it back to each.

    In training, `mosaic` crops are refined as one map. A tile holds ground of many kinds, so the
    network must not learn to judge a place by what the whole map holds.
    """

    MIDDLE = 2

    def __init__(self, channels: int, mosaic: int = 1) -> None:
        super().__init__()
        self.mosaic = mosaic
        self.refine = nn.Sequential(SqueezeExcite(channels), GaussianNonLocal(channels))

    def forward(self, maps: list[Tensor]) -> list[Tensor]:
        gathered = [_rescale(x, n - self.MIDDLE) for n, x in enumerate(maps)]
        mean = reduce(torch.add, gathered) / len(maps)
        if self.training:
            parts = mean.chunk(math.gcd(len(mean), self.mosaic))
            balanced = torch.cat(self.refine(torch.cat(parts, dim=2)).chunk(len(parts), dim=2))
        else:
            balanced = self.refine(mean)
        return [x + _rescale(balanced, self.MIDDLE - n) for n, x in enumerate(maps)]


def _rescale(x: Tensor, octaves: int) -> Tensor:
    """Up by repeating cells, or down by taking maxima."""
    if octaves > 0:
        return F.interpolate(x, scale_factor=2.0**octaves)
    return F.max_pool2d(x, 2**-octaves) if octaves else x
