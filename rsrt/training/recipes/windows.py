"""The Main-Side network over every window, with no proposal network."""

from dataclasses import replace
from typing import Any

import torch
from torch import nn

from rsrt.engines.base import INPUT
from rsrt.graphs.detectors.windows import MARGIN, PATCH, STRIDE, WindowParameters
from rsrt.runtime.bundles.bundle import ROLE
from rsrt.runtime.detectors.base import pad_tile
from rsrt.training.checkpoint import Description
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.eager import Part
from rsrt.training.networks.mainside import MainSideSettings
from rsrt.training.networks.windows import WindowClassifier, WindowSettings
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.network import NetworkRecipe
from rsrt.training.selection import MainSideTrainer
from rsrt.training.settings import group
from rsrt.training.trainer import Trainer
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

HEAVY_BLOCK = 128  # pixels; VGG-M takes over a TFLOP for a whole tile, and export runs many


class WindowRecipe(NetworkRecipe):
    groups = WindowSettings, MainSideSettings, WindowParameters, CropSettings, OptimiserSettings

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        crop, tile, unit = about.settings["crop"], about.settings["tile"], 2 * STRIDE
        if about.settings["trunk"] not in ("vgg-m", "edge", "deep"):
            raise UsageError("to judge every window, the trunk must be vgg-m, edge or deep")
        if crop < PATCH or crop % unit:
            raise UsageError(f"crop must be a multiple of {unit}, and {PATCH} or more")
        if not 64 <= tile <= 4096 or tile % unit:
            raise UsageError(f"tile must be a multiple of {unit}, from 64 to 4096")
        overlap = min(about.spec.overlap, tile // 2)
        return replace(about, spec=replace(about.spec, tile=tile, overlap=overlap))

    def build(self, about: Description) -> nn.Module:
        own = group(MainSideSettings, about.settings), group(WindowSettings, about.settings)
        return WindowClassifier(*own, len(about.spec.classes))

    def trainer(
        self, network: Any, about: Description, crops: CropMaker, device: torch.device
    ) -> Trainer:
        patches = CropMaker(crops.pictures, replace(crops.settings, crop=PATCH), about.spec)
        return MainSideTrainer(network, group(OptimiserSettings, about.settings), device, patches)

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        side = _block(about) + 2 * MARGIN
        return {ROLE: Part(network, {INPUT: (1, side, side, 3)}, ("scores", "deltas"))}

    def architecture(self, about: Description) -> WindowParameters:
        return replace(group(WindowParameters, about.settings), block=_block(about))

    def samples(
        self, network: Any, about: Description, tiles: list[Array]
    ) -> dict[str, list[Array]]:
        """One block from the middle of each."""
        side, blocks = _block(about) + 2 * MARGIN, []
        for tile in tiles:
            top, left = (max(own - side, 0) // 2 for own in tile.shape[:2])
            blocks.append(pad_tile(tile[top : top + side, left : left + side], side)[None])
        return {ROLE: blocks}


def _block(about: Description) -> int:
    """The side that the network takes at a time."""
    usual = HEAVY_BLOCK if about.settings.get("trunk") == "vgg-m" else about.spec.tile
    side = min(group(WindowParameters, about.settings).block or usual, about.spec.tile)
    return side + -side % STRIDE
