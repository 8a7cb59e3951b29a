"""How a two-stage network adapts to its training data, and what it exports."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from rsrt.engines.base import INPUT, OUTPUTS
from rsrt.graphs.detectors.two_stage import ORIENTED_OUTPUTS, TwoStageParameters
from rsrt.runtime.bundles.bundle import ROLE
from rsrt.runtime.ops.boxes import areas
from rsrt.training.checkpoint import Description
from rsrt.training.data.pictures import Picture
from rsrt.training.eager import Part
from rsrt.training.networks.two_stage import TwoStageSettings
from rsrt.training.recipes.network import NetworkRecipe
from rsrt.training.settings import group
from rsrt.utils.errors import UsageError

ORIENTED_VOTING_IOU = 0.7  # a looser box tells little of an object's breadth


class TwoStageRecipe(NetworkRecipe):
    stride: ClassVar[int]  # of the coarsest map

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        network, crop = group(TwoStageSettings, about.settings), about.settings["crop"]
        if not 64 <= network.tile <= 4096 or network.tile % self.stride or crop % self.stride:
            raise UsageError(
                f"tile and crop must be multiples of {self.stride}, and tile 64 to 4096"
            )
        lengths = [outline.length for picture in pictures for outline in picture.objects]
        longest = float(np.quantile(lengths, 0.95))
        overlap = int(np.clip(1.25 * longest, 32, network.tile // 2))

        # Crowded data needs higher caps.
        crowd = max(len(p.objects) * min(network.tile**2 / p.size.prod(), 1) for p in pictures)
        settings = about.settings | {
            "candidates": min(max(network.candidates, math.ceil(30 * crowd)), 6000),
            "proposals": min(max(network.proposals, math.ceil(6 * crowd)), 1000),
            "detections": min(max(network.detections, math.ceil(2 * crowd)), 500),
            "oriented": network.oriented and not all(o.boxed for p in pictures for o in p.objects),
        }
        if not network.anchor_sizes:
            make, rng = self.crops(about, pictures), np.random.default_rng(about.seed)
            sizes = np.sqrt(areas(np.vstack([make(rng).boxes for _ in range(200)])))
            if not len(sizes):
                raise UsageError(
                    f"objects up to {longest:.0f} px long do not fit the {crop} px crops; "
                    "choose a coarser --gsd, or --set crop and tile"
                )
            settings["anchor_sizes"] = np.quantile(sizes, [0.15, 0.5, 0.87]).round().tolist()
        spec = replace(about.spec, tile=network.tile, overlap=overlap)
        return replace(about, spec=spec, settings=settings)

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        outputs = ORIENTED_OUTPUTS if network.settings.oriented else OUTPUTS[:5]
        return {ROLE: Part(network, {INPUT: (1, *about.spec.tile_shape)}, outputs)}

    def architecture(self, about: Description) -> TwoStageParameters:
        settings = group(TwoStageSettings, about.settings)
        if not settings.oriented:
            return TwoStageParameters(settings.detections, {})
        ious = dict.fromkeys(range(len(about.spec.classes)), settings.detection_iou)
        return TwoStageParameters(
            settings.proposals, ious, voting=True, voting_iou=ORIENTED_VOTING_IOU
        )
