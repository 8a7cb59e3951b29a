"""HEM-CNN's presets."""

from typing import Any, ClassVar

from torch import nn

from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.training.checkpoint import Description
from rsrt.training.data.composed_crops import ComposedCropMaker, CompositionSettings
from rsrt.training.data.crop import CropSource
from rsrt.training.data.crops import CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.networks.hemcnn import HemCnnSettings, hemcnn
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.two_stage import TwoStageRecipe
from rsrt.training.settings import group

EDGE = (
    HemCnnSettings(
        trunk="edge",
        anchor_sizes=(),
        anchor_ratios=(0.4, 1, 2.5),
        head_width=256,
        dropout=0.0,
        candidates=1000,
        proposals=96,
        proposal_iou=0.6,
        detections=48,
        anchor_positive_iou=0.55,
        training_candidates=1000,
        training_proposals=96,
        jittered_truths=4,
    ),
    CropSettings(crop=288, zoom=(0.55, 1.45), rotation_step=0, paste=True, recolour=True, dim=0.15),
    CompositionSettings(),
    OptimiserSettings("muon", learning_rate=0.003, weight_decay=0.05, batch=8, steps=6000),
)
PAPER = (HemCnnSettings(), CropSettings(), CompositionSettings(), OptimiserSettings())


class HemCnnRecipe(TwoStageRecipe):
    spec = ModelSpec(
        "hemcnn", "network", ("airport",), 608, 304, gsd=20, gsd_range=(8, 60), light="local"
    )
    presets: ClassVar = {"edge": EDGE, "paper": PAPER}
    stride = 16
    while_mining: ClassVar = {"second_look": False}

    def architecture(self, about: Description) -> TwoStageParameters:
        settings = group(HemCnnSettings, about.settings)
        if not settings.voting:
            return super().architecture(about)
        ious = dict.fromkeys(range(len(about.spec.classes)), settings.detection_iou)
        return TwoStageParameters(settings.proposals, ious, voting=True)

    def parameters(self, about: Description) -> dict[str, Any]:
        settings = group(HemCnnSettings, about.settings)
        return {"second_look_iou": settings.detection_iou} if settings.second_look else {}

    def build(self, about: Description) -> nn.Module:
        return hemcnn(group(HemCnnSettings, about.settings), len(about.spec.classes))

    def crops(self, about: Description, pictures: list[Picture]) -> CropSource:
        composition, spec = group(CompositionSettings, about.settings), about.spec
        if not composition.compose:
            return super().crops(about, pictures)
        airport = spec.classes.index("airport") if "airport" in spec.classes else None
        settings = group(CropSettings, about.settings)
        return ComposedCropMaker(pictures, settings, composition, spec.gsd, airport)

    def mined_ground(self, crops: CropSource) -> list[Picture]:
        if isinstance(crops, ComposedCropMaker) and crops.settings.hard_share:
            return crops.ground
        return super().mined_ground(crops)
