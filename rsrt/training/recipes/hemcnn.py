"""HEM-CNN, and the airfields that it draws to learn from."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from torch import nn

from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.training.checkpoint import Description
from rsrt.training.data.crops import CropMaker, CropSettings, Drawer
from rsrt.training.data.pictures import Picture
from rsrt.training.data.regions import as_shown, is_region
from rsrt.training.networks.hemcnn import HemCnnSettings, hemcnn
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.two_stage import TwoStageRecipe
from rsrt.training.settings import group
from rsrt.training.synthetic.airfields import draw_airfield, draw_look_alike


@dataclass(frozen=True)
class AirfieldSettings:
    drawn: float = 0.0  # the share of crops that get a drawn airfield, if a class is `airport`


class HemCnnRecipe(TwoStageRecipe):
    groups = HemCnnSettings, CropSettings, AirfieldSettings, OptimiserSettings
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
        spec, share = about.spec, group(AirfieldSettings, about.settings).drawn
        drawers: list[tuple[float, Drawer]] = []
        if spec.gsd and "airport" in spec.classes:
            airfield = partial(draw_airfield, spec.classes.index("airport"), spec.gsd)
            drawers = [(share, partial(draw_look_alike, spec.gsd)), (share, airfield)]
        pictures = [as_shown(own) if is_region(own) else own for own in pictures]
        return CropMaker(pictures, group(CropSettings, about.settings), spec, drawers=drawers)
