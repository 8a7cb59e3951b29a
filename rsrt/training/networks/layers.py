"""Convolutional building blocks, each of which folds to a bare convolution for export."""

import copy
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils.fusion import fuse_conv_bn_eval

PIXEL_MEAN = 114.0
PIXEL_STD = 58.0

Network = TypeVar("Network", bound=nn.Module)


class ConvNorm(nn.Module):
    """Convolution, batch norm and an optional ReLU. If `padded`, cell i is on i * stride."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: int = 3,
        stride: int = 1,
        dilation: int = 1,
        relu: bool = True,
        groups: int = 1,
        padded: bool = True,
    ) -> None:
        super().__init__()
        padding = dilation * (kernel // 2) * padded
        self.conv = nn.Conv2d(
            inputs, outputs, kernel, stride, padding, dilation, groups, bias=False
        )
        self.norm = nn.BatchNorm2d(outputs)
        self.activation = nn.ReLU(inplace=True) if relu else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        return self.activation(self.norm(self.conv(x)))

    def folded(self) -> nn.Sequential:
        return nn.Sequential(fuse_conv_bn_eval(self.conv, self.norm), self.activation)


class Stem(ConvNorm):
    """A first layer, for pixels in 0..255.

    It pads with black before it normalises, which is what lets normalisation fold exactly.
    """

    def __init__(
        self, bands: int, outputs: int, kernel: int, stride: int, padded: bool = True
    ) -> None:
        super().__init__(bands, outputs, kernel, stride)
        self.margin = kernel // 2 * padded
        self.conv.padding = (0, 0)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(F.pad(x, [self.margin] * 4).sub_(PIXEL_MEAN).div_(PIXEL_STD))

    def folded(self) -> nn.Sequential:
        conv = fuse_conv_bn_eval(self.conv, self.norm)
        assert conv.bias is not None
        with torch.no_grad():
            conv.weight /= PIXEL_STD
            conv.bias -= PIXEL_MEAN * conv.weight.sum((1, 2, 3))
        conv.padding = (self.margin, self.margin)
        return nn.Sequential(conv, self.activation)


class Residual(nn.Module):
    """ResNet's basic block, which starts out as its shortcut. With more `outputs` it halves."""

    def __init__(self, channels: int, dilation: int = 1, outputs: int | None = None) -> None:
        super().__init__()
        width, stride = outputs or channels, 2 if outputs else 1
        self.first = ConvNorm(channels, width, stride=stride, dilation=dilation)
        self.second = ConvNorm(width, width, dilation=dilation, relu=False)
        nn.init.zeros_(self.second.norm.weight)
        self.shortcut: nn.Module = nn.Identity()
        if outputs:
            self.shortcut = ConvNorm(channels, width, kernel=1, stride=stride, relu=False)

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.shortcut(x) + self.second(self.first(x)))


def fold(network: Network) -> Network:
    """A copy of `network` for inference, with all normalisation inside its convolutions."""
    network = copy.deepcopy(network).eval()
    for name, module in list(network.named_modules()):
        if isinstance(module, ConvNorm):
            network.set_submodule(name, module.folded())
    return network.eval()
