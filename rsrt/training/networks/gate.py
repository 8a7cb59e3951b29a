"""A gate, which judges whole tiles: one cell of each object must pass, and none elsewhere."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.layers import ConvNorm, Stem
from rsrt.training.networks.losses import mean
from rsrt.training.networks.matcher import Truth

WORST = 3  # background cells of each crop that are learnt from
NEAR = 40  # pixels; a cell so close to an object would open the same tile
MISS, BESIDE = 1.5, 0.25  # weights: of objects, and of the background in a crop that has some


class Gate(nn.Module):
    """uint8 [N, 1, H, W] -> the chance [N, H / 8, W / 8] that each cell is where objects are."""

    def __init__(self, width: int) -> None:
        super().__init__()
        middle, top = width * 3 // 2 // 16 * 16 or width, 2 * width
        self.layers = nn.Sequential(
            Stem(1, width, kernel=5, stride=2),
            ConvNorm(width, middle, stride=2),
            ConvNorm(middle, middle),
            ConvNorm(middle, top, stride=2),
            ConvNorm(top, top),
            ConvNorm(top, top, dilation=2),
        )
        self.predict = nn.Conv2d(top, 1, 1)
        assert self.predict.bias is not None
        nn.init.constant_(self.predict.bias, -3.0)

    def logits(self, image: Tensor) -> Tensor:
        return self.predict(self.layers(image.to(self.predict.weight.dtype)))[:, 0].float()

    def forward(self, image: Tensor) -> tuple[Tensor]:
        return (self.logits(image).sigmoid(),)


def tile_loss(logits: Tensor, truths: Sequence[Truth], cell: int) -> Tensor:
    """For `logits` [N, H, W] of cells that are `cell` pixels wide."""
    axes = [(torch.arange(n, device=logits.device) + 0.5) * cell for n in logits.shape[:0:-1]]
    points = torch.stack(torch.meshgrid(*axes, indexing="xy"), dim=-1).flatten(0, 1)

    def within(boxes: Tensor, margins: Tensor | float) -> Tensor:
        """[len(boxes), H * W]"""
        first, last = boxes[:, :2] - margins, boxes[:, 2:] + margins
        return ((points >= first[:, None]) & (points <= last[:, None])).all(dim=2)

    losses = []
    for own, truth in zip(logits.flatten(1), truths, strict=True):
        middles = within(truth.boxes, cell / 2 - (truth.boxes[:, 2:] - truth.boxes[:, :2]) / 4)
        misses = F.softplus(-torch.where(middles, own, -20).amax(dim=1))
        far = own[~within(torch.cat([truth.boxes, truth.ignored]), NEAR).any(dim=0)]
        alarms = F.softplus(far.topk(min(WORST, len(far))).values)
        losses.append(MISS * mean(misses) + (BESIDE if len(misses) else 1) * mean(alarms))
    return torch.stack(losses).mean()
