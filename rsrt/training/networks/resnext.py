"""ResNeXt: Xie et al., "Aggregated Residual Transformations for Deep Neural Networks"."""

from typing import NamedTuple

from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.layers import ConvNorm, Stem


class Shape(NamedTuple):
    stem: int
    groups: int
    blocks: tuple[int, ...]  # for each of the four stages
    inner: tuple[int, ...]
    outer: tuple[int, ...]


SHAPES = {
    "resnext50": Shape(64, 32, (3, 4, 6, 3), (128, 256, 512, 1024), (256, 512, 1024, 2048)),
    # Groups of 16 channels or more, which processors' vector kernels need.
    "edge": Shape(16, 2, (1, 2, 2, 1), (32, 64, 64, 64), (32, 64, 96, 128)),
}


class Block(nn.Module):
    def __init__(self, inputs: int, inner: int, outputs: int, stride: int, groups: int) -> None:
        super().__init__()
        last = ConvNorm(inner, outputs, kernel=1, relu=False)
        nn.init.zeros_(last.norm.weight)
        self.branches = nn.Sequential(
            ConvNorm(inputs, inner, kernel=1),
            ConvNorm(inner, inner, stride=stride, groups=groups),
            last,
        )
        self.shortcut: nn.Module = nn.Identity()
        if inputs != outputs or stride > 1:
            self.shortcut = ConvNorm(inputs, outputs, kernel=1, stride=stride, relu=False)

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.shortcut(x) + self.branches(x))


class ResNeXt(nn.Module):
    """Grey pixels [N, 1, H, W] -> maps at strides 4, 8, 16 and 32."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.stem = nn.Sequential(Stem(1, shape.stem, kernel=7, stride=2), nn.MaxPool2d(3, 2, 1))
        self.stages, inputs = nn.ModuleList(), shape.stem
        for n, (count, inner, outer) in enumerate(
            zip(shape.blocks, shape.inner, shape.outer, strict=True)
        ):
            blocks = [Block(inputs, inner, outer, 2 if n else 1, shape.groups)]
            blocks += [Block(outer, inner, outer, 1, shape.groups) for _ in range(count - 1)]
            self.stages.append(nn.Sequential(*blocks))
            inputs = outer

    def forward(self, pixels: Tensor) -> list[Tensor]:
        maps = [self.stem(pixels)]
        for stage in self.stages:
            maps.append(stage(maps[-1]))
        return maps[1:]
