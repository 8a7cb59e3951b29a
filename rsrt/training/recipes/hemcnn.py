"""How HEM-CNN is built, and what its graph does after the network."""

from typing import ClassVar

from torch import nn

from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.training.checkpoint import Description
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.data.regions import as_shown, is_region
from rsrt.training.networks.hemcnn import HemCnnSettings, hemcnn
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.two_stage import TwoStageRecipe
from rsrt.training.settings import group


class HemCnnRecipe(TwoStageRecipe):
    groups = HemCnnSettings, CropSettings, OptimiserSettings
    inherited = ("trunk", "anchor_sizes", "anchor_ratios", "pool_size", "head_width")
    stride = 16
    while_mining: ClassVar = {"second_look": False}

    def architecture(self, about: Description) -> TwoStageParameters:
        settings = group(HemCnnSettings, about.settings)
        if not (settings.voting or settings.second_look):
            return super().architecture(about)
        ious = dict.fromkeys(range(len(about.spec.classes)), settings.detection_iou)
        return TwoStageParameters(settings.proposals, ious, settings.voting, settings.second_look)

    def build(self, about: Description) -> nn.Module:
        return hemcnn(group(HemCnnSettings, about.settings), len(about.spec.classes))

    def crops(self, about: Description, pictures: list[Picture]) -> CropMaker:
        return super().crops(about, [as_shown(own) if is_region(own) else own for own in pictures])
