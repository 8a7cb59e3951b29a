"""An RPN with a narrower first layer, taught by a trained one and by the labels.

The teacher's answers are averaged over four sides of a crop. That is a better guide than any one of
them, and costs little, since the student learns from all four.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from rsrt.graphs.detectors.cascade import RPN_STRIDE
from rsrt.training.networks.cascade import ProposalNetwork, cell_classes
from rsrt.training.networks.losses import focal_loss
from rsrt.training.networks.matcher import BACKGROUND, IGNORED, Truth

BOX_WEIGHT = 1.5  # beside 1 for the teacher's scores, and for the labels
PEAK_WEIGHT, LEAST_PEAK = 2.0, -0.2  # a peak of that logit is always proposed
RARITY = 5.5  # the weight of background; more than the teacher's, to offset the pull on peaks


def student_rpn_losses(
    student_rpn: ProposalNetwork, teacher: ProposalNetwork, images: Tensor, truths: Sequence[Truth]
) -> dict[str, Tensor]:
    """On `images` [N, 1, S, S] at the RPN's resolution."""
    with torch.no_grad():
        taught = from_four_sides(teacher, images).mean(dim=0)
    numbered = [own._replace(labels=torch.arange(len(own.boxes)).to(own.labels)) for own in truths]
    owners, _ = cell_classes(taught[:, 0], numbered, RPN_STRIDE)
    answers = from_four_sides(student_rpn, images).flatten(0, 1)
    return map_losses(answers, taught.repeat(4, 1, 1, 1), owners.repeat(4, 1, 1))


def map_losses(answers: Tensor, taught: Tensor, owners: Tensor) -> dict[str, Tensor]:
    """Of logits and deltas [N, 5, H, W]. `owners` [N, H, W] numbers each cell's object from 1."""
    logits, meant, counted = answers[:, 0], taught[:, 0].sigmoid(), owners != IGNORED
    notable, objects = torch.maximum(meant, logits.detach().sigmoid()) ** 2, meant**3
    gaps, errors = (logits - taught[:, 0]) ** 2, (answers - taught)[:, 1:].abs().sum(dim=1)
    return {
        "student_rpn": focal_loss(logits[counted], owners[counted] > BACKGROUND, RARITY),
        "student's peaks": PEAK_WEIGHT * peak_shortfall(logits, owners),
        "student's scores": (gaps * notable).sum() / notable.sum(),
        "student's boxes": BOX_WEIGHT * (errors * objects).sum() / objects.sum(),
    }


def peak_shortfall(logits: Tensor, owners: Tensor) -> Tensor:
    """How far each object's best cell falls short of being proposed, on average.

    A loss by the cell makes light of small objects, which have one where large ones have ten.
    """
    slots = owners.flatten(1).clamp(min=BACKGROUND)
    best = logits.new_full((len(slots), int(slots.max()) + 1), -torch.inf)
    best = best.scatter_reduce(1, slots, logits.flatten(1), "amax")[:, 1:]
    best = best[best.isfinite()]
    return F.relu(LEAST_PEAK - best).sum() / max(len(best), 8)


def from_four_sides(rpn: ProposalNetwork, images: Tensor) -> Tensor:
    """Logits and deltas [4, N, 5, H, W] of `images` transposed and half turned, brought back."""
    sides = torch.cat([images, images.mT])
    logits, deltas = rpn.logits(torch.cat([sides, sides.flip(2, 3)]))
    plain, turned = torch.cat([logits[:, None], deltas], dim=1).chunk(2)
    turned = turned.flip(2, 3) * turned.new_tensor([1, -1, -1, 1, 1])[:, None, None]
    plain, transposed = torch.stack([plain, turned]).chunk(2, dim=1)
    return torch.cat([plain, transposed.mT[:, :, [0, 2, 1, 4, 3]]])
