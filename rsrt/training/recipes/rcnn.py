"""An R-CNN, and how it adapts to the lengths of its objects."""

import math
from dataclasses import fields, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from rsrt.datasets.dataset import Dataset
from rsrt.datasets.evaluation import Evaluation, evaluate
from rsrt.graphs.detectors.rcnn import CHIP, CHIP_BATCH, RcnnParameters
from rsrt.runtime.api import Detector
from rsrt.training.checkpoint import Description
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.data.type_sets import TypeSets, parse_sets, plain_types, without_background
from rsrt.training.eager import Part
from rsrt.training.networks.mainside import MainSideSettings
from rsrt.training.networks.rcnn import Rcnn, RcnnSettings
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.network import NetworkRecipe
from rsrt.training.selection import MainSideTrainer
from rsrt.training.settings import Settings, group
from rsrt.training.synthetic.fleets import draw_fleets
from rsrt.training.trainer import Trainer
from rsrt.utils.errors import UsageError

TINY = 12  # pixels; the proposal network sees the whole tile, if a tenth of the objects are shorter
WIDEST_STEP = 5  # from one scale to the next


class RcnnRecipe(NetworkRecipe):
    groups = RcnnSettings, MainSideSettings, RcnnParameters, CropSettings, OptimiserSettings
    inherited = (
        *(own.name for kind in (MainSideSettings, RcnnParameters) for own in fields(kind)),
        *("rpn_stride", "rpn_width", "rpn_context", "skim_width", "glance_width"),
    )
    while_mining: ClassVar = {
        "screen_threshold": 0.15,
        "candidates": 48,
        "doubtful": (0.05, 0.98),
        "sure_type": 0.8,
        "second_look": False,
    }
    while_sampling: ClassVar = {"doubtful": (0, 1)}
    shortest = 20

    def lessons(self, data: Dataset, settings: Settings) -> tuple[Dataset, tuple[str, ...]]:
        sets = _sets(settings)
        return without_background(data, sets), plain_types(data.classes, sets)

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        """Objects that no zoom brings within `lengths` get coarser views of their own."""
        crops, tile = group(CropSettings, about.settings), about.settings["tile"]
        if crops.crop % 32 or tile % 32 or not 64 <= tile <= 4096 or len(crops.lengths) != 2:
            raise UsageError(
                "crop and tile must be multiples of 32, tile 64 to 4096, and lengths two numbers"
            )
        lengths = [outline.length for picture in pictures for outline in picture.objects]
        short, long = np.quantile(lengths, [0.1, 0.995])
        spec, settings = about.spec, about.settings
        reach = long / crops.lengths[1]
        if reach > max(1.15 * max(spec.scales), max(spec.pyramid) / 1.5):
            steps = math.ceil(math.log(reach, WIDEST_STEP))
            scales = np.geomspace(1, max(reach, 2), steps + 1).round(1)
            spec = replace(spec, scales=tuple(scales.tolist()))
        if short < TINY:
            lengths = [min(crops.lengths[0], max(round(0.8 * short), 6)), crops.lengths[1]]
            settings = settings | {"rpn_reduction": 1, "lengths": lengths}
        spec = replace(spec, tile=tile, overlap=min(spec.overlap, tile // 2))
        return replace(about, spec=spec, settings=settings)

    def build(self, about: Description) -> nn.Module:
        kinds = RcnnSettings, MainSideSettings, RcnnParameters
        own: list[Any] = [group(kind, about.settings) for kind in kinds]
        return Rcnn(own[0], own[1], own[2], about.spec.bands, len(about.spec.classes))

    def trunk(self, network: Any) -> list[nn.Module]:
        return list(network.roi_head.main.children())[:4]

    def crops(self, about: Description, pictures: list[Picture]) -> CropMaker:
        settings = group(CropSettings, about.settings)
        fleets = group(RcnnSettings, about.settings).fleets, partial(draw_fleets, settings.lengths)
        return CropMaker(pictures, settings, about.spec, _sets(about.settings), [fleets])

    def trainer(
        self, network: Any, about: Description, crops: CropMaker, device: torch.device
    ) -> Trainer:
        return MainSideTrainer(network, group(OptimiserSettings, about.settings), device, crops)

    def evaluation(
        self, detector: Detector, val: Dataset, about: Description, iou: float
    ) -> Evaluation:
        """Labels that are sets of types can judge only whether an object is found."""
        sets = _sets(about.settings)
        val = without_background(val, sets)
        return evaluate(detector, val, iou, any_class=not sets.keys().isdisjoint(val.classes))

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        side, bands = about.spec.tile // network.geometry.rpn_reduction, about.spec.bands
        chips, outputs = {"chips": (CHIP_BATCH, CHIP, CHIP, bands)}, ("scores", "codes")
        heads = {"roi_head": network.roi_head, "early_exit": network.early_exit}
        return {"rpn": Part(network.rpn, {"image": (1, side, side, bands)}, outputs)} | {
            role: Part(head, chips, outputs) for role, head in heads.items() if head
        }

    def architecture(self, about: Description) -> RcnnParameters:
        return group(RcnnParameters, about.settings)


def _sets(settings: Settings) -> TypeSets:
    return parse_sets(settings.get("sets", ()))
