"""The Main-Side network's presets."""

from dataclasses import asdict, replace
from typing import Any, ClassVar

import torch
from torch import nn

from rsrt.errors import UsageError
from rsrt.export.checkpoint import Description
from rsrt.export.graphs.eager import Part
from rsrt.export.networks.mainside import MainSide, MainSideSettings
from rsrt.export.recipes.network import NetworkRecipe
from rsrt.export.settings import group
from rsrt.export.training.crops import CropSource
from rsrt.export.training.optimisers import OptimiserSettings
from rsrt.export.training.patches import PatchMaker, PatchSettings
from rsrt.export.training.pictures import Picture
from rsrt.export.training.selection import MainSideTrainer
from rsrt.export.training.trainer import Trainer
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.network import INPUT, ROLE
from rsrt.runtime.detectors.windows import MARGIN, OUTPUTS, PATCH, STRIDE, WindowParameters

EDGE = (
    MainSideSettings(
        trunk="edge",
        dropout=0.0,
        selected_maps=32,
        leeway=0.09,
        hard_negatives=True,
        label_smoothing=0.01,
    ),
    WindowParameters(),
    PatchSettings(
        64, (16, 8, 8), (0.6, 0.1, 0.3), zoom=(0.8, 1.25), mirror=True, recolour=True, rebalance=0.6
    ),
    OptimiserSettings("muon", learning_rate=0.003, weight_decay=0.1, batch=64, steps=8000),
)
PAPER = (
    MainSideSettings(),
    WindowParameters(),
    PatchSettings(),
    OptimiserSettings(learning_rate=0.001, batch=96),
)


class MainSideRecipe(NetworkRecipe):
    # A car is about 22 px long at 0.2 m, as in the paper's patches. Imagery that states no
    # resolution is taken to show cars of 20 to 60 px.
    spec = ModelSpec(
        "mainside", "windows", ("car",), 640, 112, gsd=0.2, gsd_range=(0.05, 0.3), pyramid=(1.5,)
    )
    presets: ClassVar = {"edge": EDGE, "paper": PAPER}

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        settings = group(PatchSettings, about.settings)
        if settings.crop < PATCH or settings.crop % (2 * STRIDE):
            raise UsageError(f"crop must be a multiple of {2 * STRIDE}, and {PATCH} or more")
        if not len(settings.turns) == len(settings.shares) == 3 or min(settings.turns) < 1:
            raise UsageError("turns and shares each take three numbers: centred, close and far")
        tile = about.settings["tile"]
        if not 64 <= tile <= 4096 or tile % (2 * STRIDE):
            raise UsageError(f"tile must be a multiple of {2 * STRIDE}, from 64 to 4096")
        overlap = min(about.spec.overlap, tile // 2)
        return replace(about, spec=replace(about.spec, tile=tile, overlap=overlap))

    def build(self, about: Description) -> nn.Module:
        return MainSide(group(MainSideSettings, about.settings), len(about.spec.classes))

    def crops(self, about: Description, pictures: list[Picture]) -> CropSource:
        return PatchMaker(pictures, group(PatchSettings, about.settings))

    def trainer(
        self, network: Any, about: Description, pictures: list[Picture], device: torch.device
    ) -> Trainer:
        single = PatchMaker(pictures, replace(group(PatchSettings, about.settings), crop=PATCH))
        return MainSideTrainer(network, group(OptimiserSettings, about.settings), device, single)

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        side = about.spec.tile + 2 * MARGIN
        return {ROLE: Part(network, {INPUT: (1, side, side, 3)}, OUTPUTS)}

    def parameters(self, about: Description) -> dict[str, Any]:
        return asdict(group(WindowParameters, about.settings))
