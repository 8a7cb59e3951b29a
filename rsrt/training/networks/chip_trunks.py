"""Trunks that take a 48 px chip to one vector, in the parts that the Main-Side network names."""

from functools import partial
from typing import Literal, NamedTuple, TypeAlias

from torch import nn

from rsrt.training.networks.layers import ConvNorm, Residual, Stem

TrunkName: TypeAlias = Literal["resnet18", "plain", "student", "vgg-m", "edge", "deep"]
Valid = partial(ConvNorm, padded=False)


class Trunk(NamedTuple):
    common: nn.Module
    conv3: nn.Module
    conv4: nn.Module
    conv5: nn.Module
    pool5: nn.Module
    fc6: nn.Module
    fc7: nn.Module
    maps: int  # of conv3 and conv4 together
    reach: int  # the side of conv4's maps after a further unpadded 3 x 3 convolution, and pool5
    hidden: int  # the length of the vector


def chip_trunk(name: TrunkName, bands: int, widths: tuple[int, int], dropout: float) -> Trunk:
    """`widths` are those of the earlier and the later layers of `plain` and `student`."""
    early, late = widths
    match name:
        case "resnet18":  # as far as the first block of its third stage
            stem = Stem(bands, 64, kernel=7, stride=2), nn.MaxPool2d(3, 2, 1)
            common = nn.Sequential(*stem, Residual(64), Residual(64))
            blocks = Residual(64, outputs=128), Residual(128), Residual(128, outputs=256)
            return _padded(common, blocks, ConvNorm(256, 128, padded=False, relu=False), 256)
        case "plain":
            common = nn.Sequential(
                Stem(bands, 32, kernel=5, stride=2),
                ConvNorm(32, early, stride=2),
                ConvNorm(early, early),
            )
            return _plain(common, (early, late, late))
        case "student":
            return _plain(nn.Sequential(Stem(bands, 32, kernel=7, stride=4)), (32, early, late))
        case "vgg-m":
            stem = Stem(bands, 96, kernel=7, stride=1, padded=False), nn.MaxPool2d(2, 2)
            common = nn.Sequential(*stem, Valid(96, 256, kernel=5), nn.MaxPool2d(3, 2))
            return _unpadded(common, (256, 512, 512, 512, 4096), nn.Identity(), 2, dropout)
    first = Stem(bands, 32, kernel=4, stride=2, padded=False)
    if name == "deep":
        common = nn.Sequential(first, Valid(32, 32), Valid(32, 64, stride=2))
        return _unpadded(common, (64, 96, 128, 128, 128), nn.Identity(), 4, dropout)
    common = nn.Sequential(first, Valid(32, 48, stride=2))
    return _unpadded(common, (48, 64, 64, 96, 128), nn.MaxPool2d(3, 1), 3, dropout)


def _plain(common: nn.Module, widths: tuple[int, int, int]) -> Trunk:
    given, middle, top = widths
    layers = ConvNorm(given, middle, stride=2), ConvNorm(middle, middle)
    last = ConvNorm(middle, top, stride=2)
    return _padded(common, (*layers, last), nn.Conv2d(top, 128, 3), 2 * middle)


def _padded(
    common: nn.Module, layers: tuple[nn.Module, nn.Module, nn.Module], fc6: nn.Module, maps: int
) -> Trunk:
    """`common` has a stride of 4, and the first and the last of `layers` of 2."""
    return Trunk(common, *layers, nn.Identity(), fc6, nn.ReLU(), maps, 4, 128)


def _unpadded(
    common: nn.Module, widths: tuple[int, ...], pool5: nn.Module, reach: int, dropout: float
) -> Trunk:
    """With no padding, a larger image gives exactly the answers of all its windows at stride 4."""
    conv3, conv4, conv5 = map(Valid, widths[:3], widths[1:])
    fc6 = Valid(widths[3], hidden := widths[4], kernel=reach, relu=False)
    fc7 = nn.Sequential(
        nn.ReLU(), nn.Dropout(dropout), Valid(hidden, hidden, kernel=1), nn.Dropout(dropout)
    )
    return Trunk(common, conv3, conv4, conv5, pool5, fc6, fc7, sum(widths[1:3]), reach, hidden)
