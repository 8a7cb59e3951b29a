"""Shared trunks for HEM-CNN. Each maps pixels [N, 3, H, W] to a map to propose on and a map to
pool from."""

from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.layers import ConvNorm, Residual, Stem


class ZfTrunk(nn.Module):
    """The five convolutions of Zeiler and Fergus, with batch norm for local response norm."""

    channels = 256
    strides = (16,)
    pool_channels = 256
    pool_stride = 16

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            Stem(3, 96, kernel=7, stride=2),
            nn.MaxPool2d(3, 2, 1),
            ConvNorm(96, 256, kernel=5, stride=2),
            nn.MaxPool2d(3, 2, 1),
            ConvNorm(256, 384),
            ConvNorm(384, 384),
            ConvNorm(384, 256),
        )

    def forward(self, pixels: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        features = self.layers(pixels)
        return [features], [features]


class EdgeTrunk(nn.Module):
    """A narrow trunk of plain convolutions, which run nearest to a processor's peak rate.

    It pools at stride 8, because a lone runway is little wider than one cell at stride 16.
    """

    channels = 96
    strides = (16,)
    pool_channels = 48
    pool_stride = 8

    def __init__(self) -> None:
        super().__init__()
        self.shallow = nn.Sequential(
            Stem(3, 32, kernel=7, stride=4),
            ConvNorm(32, 32),
            ConvNorm(32, 64, stride=2),
            ConvNorm(64, 64),
        )
        self.deep = nn.Sequential(
            ConvNorm(64, self.channels, stride=2),
            Residual(self.channels),
            Residual(self.channels, dilation=2),
        )
        self.detail = ConvNorm(64, self.pool_channels, kernel=1, relu=False)
        self.context = ConvNorm(self.channels, self.pool_channels, kernel=1, relu=False)

    def forward(self, pixels: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        shallow = self.shallow(pixels)
        deep = self.deep(shallow)
        context = F.interpolate(self.context(deep), scale_factor=2.0)
        return [deep], [F.relu(self.detail(shallow) + context)]
