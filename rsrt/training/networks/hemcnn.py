"""HEM-CNN: Cai et al., "Airport Detection Using End-to-End Convolutional Neural Network with Hard
Example Mining"."""

from dataclasses import dataclass, replace
from typing import Literal

from rsrt.training.networks.losses import Loss, PlainLoss, WeightBalancedLoss, smooth_l1
from rsrt.training.networks.poolers import RoiPooler
from rsrt.training.networks.samplers import HardExampleSampler, RandomSampler, Sampler
from rsrt.training.networks.trunks import EdgeTrunk, ZfTrunk
from rsrt.training.networks.two_stage import Teaching, TwoStage, TwoStageSettings


@dataclass(frozen=True)
class HemCnnSettings(TwoStageSettings):
    """The defaults are the paper's."""

    trunk: Literal["zf", "edge"] = "zf"
    sampling: Literal["mined", "random"] = "mined"
    loss: Literal["balanced", "plain"] = "balanced"
    beta: float = 0.25
    second_look: bool = False  # unsure boxes are scored again, from other sides
    voting: bool = False  # a box is the mean of those that NMS drops for it


def hemcnn(settings: HemCnnSettings, classes: int) -> TwoStage:
    """A Faster R-CNN whose two stages learn from their hardest examples."""

    if settings.voting:  # the graph then gives all that may vote
        settings = replace(settings, detection_iou=0.95, detections=settings.proposals)

    def sampler(count: int, positive_share: float) -> Sampler:
        mined = settings.sampling == "mined"
        return HardExampleSampler(count) if mined else RandomSampler(count, positive_share)

    combine: Loss = PlainLoss(settings.box_weight)
    if settings.loss == "balanced":
        combine = WeightBalancedLoss(settings.beta, settings.box_weight)
    samplers = sampler(settings.rpn_examples, 0.5), sampler(settings.head_examples, 0.25)
    trunk = ZfTrunk() if settings.trunk == "zf" else EdgeTrunk()
    pooler = RoiPooler(settings.pool_size, trunk.pool_stride)
    return TwoStage(settings, classes, trunk, pooler, Teaching(*samplers, smooth_l1, combine))
