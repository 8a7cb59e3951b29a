"""The small networks of the cascade detector, and how they learn together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.graphs.detectors.cascade import CHIP, RPN_STRIDE, reference_boxes
from rsrt.runtime.ops.halving import halved
from rsrt.training.networks.box_coding import encode, jitter
from rsrt.training.networks.layers import PIXEL_MEAN, PIXEL_STD, ConvNorm, Stem
from rsrt.training.networks.losses import focal_loss
from rsrt.training.networks.matcher import BACKGROUND, IGNORED, Matcher, Truth, match_centres
from rsrt.training.networks.proposals import cut_chips, peaks, squared
from rsrt.utils.arrays import Array

RARITY = 3.0  # the weight of background, which scenes have far more of than crops
FLATTEST = 4.0  # grey levels; keeps a flat chip from being standardised into contrast


@dataclass(frozen=True)
class CascadeSettings:
    """The defaults are those of checkpoint format 1, which does not state them all."""

    screen_width: int = 32
    verifier_width: int = 48
    verifier_top: int = 64  # the width of its later layers
    standardise_chips: bool = False
    mined_chips: int = 6  # the RPN's best peaks, on average a crop, for the ROI head to learn from
    stray_chips: bool = False  # it also learns from ground that the RPN passes over


class ProposalNetwork(nn.Module):
    """uint8 [N, 1, H, W] -> scores [N, H / 4, W / 4] and box deltas [N, 4, H / 4, W / 4].

    It works at stride 8, and each cell there predicts for four at stride 4.
    """

    def __init__(self, width: int, stem: int = 16) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            Stem(1, stem, kernel=5, stride=2),
            ConvNorm(stem, width, stride=2),
            ConvNorm(width, width, stride=2),
            ConvNorm(width, width),
            ConvNorm(width, width),
        )
        self.predict = nn.Conv2d(width, 5 * 4, 1)
        assert self.predict.bias is not None
        nn.init.normal_(self.predict.weight, std=0.01)
        nn.init.zeros_(self.predict.bias)
        nn.init.constant_(self.predict.bias[:4], -4.0)  # objects are rare

    def logits(self, image: Tensor) -> tuple[Tensor, Tensor]:
        features = self.layers(image.to(self.predict.weight.dtype))
        raw = F.pixel_shuffle(self.predict(features), 2).float()
        return raw[:, 0], raw[:, 1:]

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        logits, deltas = self.logits(image)
        return logits.sigmoid(), deltas


class RoiHead(nn.Module):
    """uint8 chips [K, 1, 48, 48] -> class scores [K, C] and deltas [K, 4] from their squares."""

    def __init__(self, trunk: Sequence[ConvNorm], standardises: bool, classes: int) -> None:
        """`trunk` has a stride of 16."""
        super().__init__()
        self.standardises = standardises
        self.layers = nn.Sequential(
            *trunk,
            nn.Flatten(),
            nn.Linear(trunk[-1].conv.out_channels * (CHIP // 16) ** 2, 128),
            nn.ReLU(inplace=True),
        )
        self.classify = nn.Linear(128, 1 + classes)
        self.regress = nn.Linear(128, 4)

    def logits(self, chips: Tensor) -> tuple[Tensor, Tensor]:
        chips = chips.to(self.classify.weight.dtype)
        if self.standardises:  # so that a score depends on no ground beyond the chip
            chips = chips - chips.mean(dim=(2, 3), keepdim=True)
            spread = chips.abs().mean(dim=(2, 3), keepdim=True)
            chips = chips * (0.7 * PIXEL_STD / (spread + FLATTEST)) + PIXEL_MEAN
        hidden = self.layers(chips)
        return self.classify(hidden).float(), self.regress(hidden).float() * 0.1

    def forward(self, chips: Tensor) -> tuple[Tensor, Tensor]:
        logits, deltas = self.logits(chips)
        return logits.softmax(dim=1)[:, 1:], deltas


def _head_trunk(width: int, top: int) -> list[ConvNorm]:
    return [
        Stem(1, 32, kernel=5, stride=2),
        ConvNorm(32, width, stride=2),
        ConvNorm(width, width),
        ConvNorm(width, top, stride=2),
        ConvNorm(top, top),
        ConvNorm(top, top, stride=2),
    ]


class Cascade(nn.Module):
    def __init__(self, settings: CascadeSettings, classes: int) -> None:
        super().__init__()
        self.settings = settings
        self.rpn = ProposalNetwork(settings.screen_width)
        trunk = _head_trunk(settings.verifier_width, settings.verifier_top)
        self.roi_head = RoiHead(trunk, settings.standardise_chips, classes)

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        """Each network's, on uint8 `images` [N, S, S, 1]."""
        grey = images.numpy(force=True)
        logits, deltas = self.rpn.logits(at_half_size(images))
        rpn_loss, positive, objects = _centre_loss(logits, truths)
        _, rows, columns = positive.nonzero().T.numpy(force=True)
        references = objects.new_tensor(reference_boxes(rows, columns))
        rpn_loss += 2 * _box_loss(deltas.permute(0, 2, 3, 1)[positive], objects, references)

        chips, classes, boxes, squares = [], [], [], []
        maps = zip(logits.sigmoid().numpy(force=True), deltas.numpy(force=True), strict=True)
        for n, (truth, mined) in enumerate(
            zip(truths, self._mine(list(maps), truths), strict=True)
        ):
            nudged = jitter(truth.boxes[torch.randperm(len(truth.boxes))[:2]], 0.09, 0.14)
            strays = [_strays(nudged, len(grey[n]))] if self.settings.stray_chips else []
            candidates = torch.cat([truth.boxes.new_tensor(mined), nudged, *strays])
            matches = Matcher(positive=0.42, negative=0.25)(candidates, truth)
            own = squared(candidates.numpy(force=True))
            chips.append(cut_chips(grey[n], own))
            classes.append(matches.classes)
            boxes.append(matches.boxes)
            squares.append(candidates.new_tensor(own))
        losses = {"rpn": rpn_loss}
        wanted = torch.cat(classes)
        if (wanted != IGNORED).sum() > 1:
            # Few distinct batch sizes, since the CPU back end compiles kernels for each.
            usable = torch.where(wanted != IGNORED)[0]
            usable = usable[torch.arange(-(-len(usable) // 16) * 16) % len(usable)]
            every = torch.from_numpy(np.concatenate(chips)).to(images.device)
            logits, deltas = self.roi_head.logits(every[usable])
            hit = wanted[usable] > BACKGROUND
            fit = _box_loss(
                deltas[hit], torch.cat(boxes)[usable][hit], torch.cat(squares)[usable][hit]
            )
            losses["roi_head"] = (
                F.cross_entropy(logits, wanted[usable], label_smoothing=0.005) + 2 * fit
            )
        return losses

    def _mine(self, maps: Sequence[tuple[Array, Array]], truths: Sequence[Truth]) -> list[Array]:
        """Each crop's share [K, 4] of the RPN's candidates: a few that are objects, and those of
        the whole batch that it is most wrong about."""
        found, false_scores = [], []
        for proposed, truth in zip(maps, truths, strict=True):
            boxes, scores = peaks(*proposed, threshold=0.01, limit=40)
            classes = Matcher(0.42, 0.25)(truth.boxes.new_tensor(boxes), truth).classes
            found.append((boxes, scores, classes.numpy(force=True)))
            false_scores += scores[found[-1][2] == BACKGROUND].tolist()
        least = min(sorted(false_scores)[-self.settings.mined_chips * len(maps) :], default=0)
        return [
            np.vstack(
                [
                    boxes[classes > BACKGROUND][-2:],
                    boxes[(classes == BACKGROUND) & (scores >= least)],
                ]
            )
            for boxes, scores, classes in found
        ]


def at_half_size(images: Tensor) -> Tensor:
    """Grey `images` [N, S, S, 1] as the RPN is shown them, [N, 1, S / 2, S / 2]."""
    halves = np.stack([halved(image, 1)[..., 0] for image in images.numpy(force=True)])
    return torch.from_numpy(halves[:, None]).to(images.device)


def _strays(objects: Tensor, side: int) -> Tensor:
    """A box anywhere in a crop, and one beside each of `objects` [N, 4].

    Without them, the only bare chips that the ROI head meets are of objects too faint to see.
    """
    middle, half = side * torch.rand(2), 8 * 7 ** torch.rand(1)
    anywhere = torch.cat([middle - half, middle + half])[None].to(objects.device)
    angles, sizes = 2 * torch.pi * torch.rand_like(objects[:, :1]), objects[:, 2:] - objects[:, :2]
    steps = torch.hstack([angles.cos(), angles.sin()]) * sizes * (0.7 + torch.rand_like(angles) / 2)
    return torch.cat([anywhere, objects + steps.repeat(1, 2)])


def cell_classes(logits: Tensor, truths: Sequence[Truth], cell: int) -> tuple[Tensor, Tensor]:
    """What `match_centres` says of each cell of `logits` [N, H, W]: [N, H, W] and [N H W, 4]."""
    axes = [(torch.arange(n, device=logits.device) + 0.5) * cell for n in logits.shape[:0:-1]]
    points = torch.stack(torch.meshgrid(*axes, indexing="xy"), dim=-1).flatten(0, 1)
    classes, boxes = zip(*(match_centres(points, own, cell / 2) for own in truths), strict=True)
    return torch.stack(classes).view_as(logits), torch.cat(boxes)


def _centre_loss(logits: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Tensor, Tensor]:
    """The loss of `logits` [N, H, W], which cells are positive, and their objects [P, 4]."""
    classes, boxes = cell_classes(logits, truths, RPN_STRIDE)
    positive, counted = classes > BACKGROUND, classes != IGNORED
    loss = focal_loss(logits[counted], positive[counted], RARITY)
    return loss, positive, boxes[positive.flatten()]


def _box_loss(deltas: Tensor, boxes: Tensor, references: Tensor) -> Tensor:
    return (deltas - encode(boxes, references)).abs().sum() / max(len(deltas), 1)
