"""MABN's presets."""

from typing import Any, ClassVar

from torch import nn

from rsrt.export.checkpoint import Description
from rsrt.export.networks.mabn import Mabn, MabnSettings
from rsrt.export.recipes.two_stage import TwoStageRecipe
from rsrt.export.settings import group
from rsrt.export.training.crops import CropSettings, CropSource
from rsrt.export.training.optimisers import OptimiserSettings
from rsrt.export.training.pictures import Picture
from rsrt.export.training.radar import RadarCrops, SimulationSettings
from rsrt.runtime.bundles.spec import ModelSpec

BRIDGE = "bridge"

EDGE = (
    MabnSettings(
        trunk="edge",
        pyramid_channels=32,
        schedule="joint",
        anchor_sizes=(12,),
        anchor_ratios=(0.45, 1, 2.2),
        pool_size=5,
        head_width=192,
        candidates=1200,
        proposals=160,
        proposal_iou=0.6,
        rpn_examples=1024,
        mined_anchors=256,
        head_examples=768,
        anchor_positive_iou=0.5,
        training_candidates=600,
        training_proposals=56,
        jittered_truths=3,
    ),
    CropSettings(crop=192, zoom=(0.55, 1.4), rotation_step=0, object_share=0.7),
    SimulationSettings(),
    OptimiserSettings("muon", learning_rate=0.003, weight_decay=0.05, batch=12, steps=5000),
)
PAPER = (
    MabnSettings(),
    CropSettings(crop=512, rotation_step=90),
    SimulationSettings(0, 0, 0),
    OptimiserSettings(learning_rate=0.0025, weight_decay=0.0001, batch=2),
)


class MabnRecipe(TwoStageRecipe):
    spec = ModelSpec("mabn", "network", (BRIDGE, "ship"), 512, 128, bands=1, sensor="sar")
    presets: ClassVar = {"edge": EDGE, "paper": PAPER}
    stride = 64

    def build(self, about: Description) -> nn.Module:
        return Mabn(group(MabnSettings, about.settings), len(about.spec.classes))

    def crops(self, about: Description, pictures: list[Picture]) -> CropSource:
        classes, settings = about.spec.classes, about.settings
        bridge = classes.index(BRIDGE) if BRIDGE in classes else None
        return RadarCrops(
            pictures, group(CropSettings, settings), group(SimulationSettings, settings), bridge
        )

    def parameters(self, about: Description) -> dict[str, Any]:
        ious = [
            about.settings["bridge_iou" if c == BRIDGE else "detection_iou"]
            for c in about.spec.classes
        ]
        return {"class_ious": ious}
