"""The Main-Side network's presets: behind an RPN with oriented boxes, or over every window."""

from dataclasses import replace
from typing import Any, ClassVar

import torch
from torch import nn

from rsrt.datasets.dataset import Dataset
from rsrt.datasets.evaluation import Evaluation, evaluate
from rsrt.engines.base import INPUT
from rsrt.graphs.detectors.rotated import PATCH_BATCH, RotatedParameters
from rsrt.graphs.detectors.windows import MARGIN, PATCH, STRIDE, WindowParameters
from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import ROLE
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import pad_tile
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crop import CropSource
from rsrt.training.data.patches import PatchMaker, PatchSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.data.posed_crops import PosedCropMaker, PosedCropSettings
from rsrt.training.data.type_sets import TypeSets, parse_sets, plain_types, without_background
from rsrt.training.eager import Part
from rsrt.training.job import TrainingJob
from rsrt.training.networks.mainside import MainSide, MainSideSettings
from rsrt.training.networks.two_stage_mainside import TwoStageMainSide
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.network import NetworkRecipe
from rsrt.training.selection import MainSideTrainer
from rsrt.training.settings import Settings, group
from rsrt.training.trainer import Trainer
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

HEAVY_BLOCK = 128  # pixels; VGG-M takes over a TFLOP for a whole tile, and export runs many

EDGE = (
    MainSideSettings(
        tile=1024,
        trunk="deep",
        dropout=0.0,
        selected_maps=32,
        label_smoothing=0.005,
        screen_width=32,
    ),
    RotatedParameters(),
    PosedCropSettings(),
    OptimiserSettings("muon", learning_rate=0.003, weight_decay=0.08, batch=24, steps=10000),
)
DENSE = (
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
        "mainside", "network", ("car",), 1024, 96, gsd=0.2, gsd_range=(0.05, 0.6), pyramid=(1.3,),
        light="local",
    )  # fmt: skip
    presets: ClassVar = {"edge": EDGE, "dense": DENSE, "paper": PAPER}
    while_mining: ClassVar = {"candidates": 128, "second_look": False}

    def train(self, job: TrainingJob) -> Checkpoint:
        """Weights of format 1 are called `edge`, and go on as what is now `dense`."""
        start = job.weights.about if job.weights and not job.resume else None
        if start and start.preset == (job.preset or "edge") == "edge" and not _is_two_stage(start):
            job = replace(job, preset="dense")
        return super().train(job)

    def lessons(self, data: Dataset, settings: Settings) -> tuple[Dataset, tuple[str, ...]]:
        sets = _sets(settings)
        return without_background(data, sets), plain_types(data.classes, sets)

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        settings, two_stage = about.settings, _is_two_stage(about)
        if two_stage != ("sets" in settings):
            raise UsageError("screen_width is for the edge preset, where it must be above 0")
        unit = 16 if two_stage else 2 * STRIDE
        if settings["crop"] < PATCH or settings["crop"] % unit:
            raise UsageError(f"crop must be a multiple of {unit}, and {PATCH} or more")
        turns = settings.get("turns", (1, 1, 1))
        if not len(turns) == len(settings["shares"]) == 3 or min(turns) < 1:
            raise UsageError("turns and shares each take three numbers, one for each kind of crop")
        tile = settings["tile"]
        if not 64 <= tile <= 4096 or tile % unit:
            raise UsageError(f"tile must be a multiple of {unit}, from 64 to 4096")
        overlap = min(about.spec.overlap, tile // 2)
        return replace(about, spec=replace(about.spec, tile=tile, overlap=overlap))

    def build(self, about: Description) -> nn.Module:
        network = TwoStageMainSide if _is_two_stage(about) else MainSide
        return network(group(MainSideSettings, about.settings), len(about.spec.classes))

    def crops(self, about: Description, pictures: list[Picture]) -> CropSource:
        if not _is_two_stage(about):
            return PatchMaker(pictures, group(PatchSettings, about.settings))
        settings = group(PosedCropSettings, about.settings)
        return PosedCropMaker(pictures, settings, about.spec.classes)

    def mined_ground(self, crops: CropSource) -> list[Picture]:
        if isinstance(crops, PosedCropMaker) and crops.settings.hard_share:
            return crops.ground
        return []

    def trainer(
        self, network: Any, about: Description, pictures: list[Picture], device: torch.device
    ) -> Trainer:
        if not _is_two_stage(about):
            about = replace(about, settings=about.settings | {"crop": PATCH})
        settings = group(OptimiserSettings, about.settings)
        return MainSideTrainer(network, settings, device, self.crops(about, pictures))

    def evaluation(self, detector: Detector, val: Dataset, about: Description) -> Evaluation:
        """Labels that are sets of types can judge only whether a vehicle is found."""
        sets = _sets(about.settings)
        val = without_background(val, sets)
        return evaluate(detector, val, any_class=not sets.keys().isdisjoint(val.classes))

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        if not _is_two_stage(about):
            side = _block(about) + 2 * MARGIN
            return {ROLE: Part(network, {INPUT: (1, side, side, 3)}, ("scores", "deltas"))}
        half, outputs = about.spec.tile // 2, ("scores", "codes")
        return {
            "rpn": Part(network.rpn, {"image": (1, half, half, 3)}, outputs),
            "roi_head": Part(network, {"patches": (PATCH_BATCH, PATCH, PATCH, 3)}, outputs),
        }

    def architecture(self, about: Description) -> RotatedParameters | WindowParameters:
        if _is_two_stage(about):
            return group(RotatedParameters, about.settings)
        return replace(group(WindowParameters, about.settings), block=_block(about))

    def samples(
        self, network: Any, about: Description, tiles: list[Array]
    ) -> dict[str, list[Array]]:
        """For a dense network, one block from the middle of each."""
        if _is_two_stage(about):
            return super().samples(network, about, tiles)
        side, blocks = _block(about) + 2 * MARGIN, []
        for tile in tiles:
            top, left = (max(own - side, 0) // 2 for own in tile.shape[:2])
            blocks.append(pad_tile(tile[top : top + side, left : left + side], side)[None])
        return {ROLE: blocks}


def _is_two_stage(about: Description) -> bool:
    return group(MainSideSettings, about.settings).screen_width > 0


def _sets(settings: Settings) -> TypeSets:
    return parse_sets(settings.get("sets", ()))


def _block(about: Description) -> int:
    """The side that a dense network takes at a time."""
    usual = HEAVY_BLOCK if about.settings.get("trunk") == "vgg-m" else about.spec.tile
    side = min(group(WindowParameters, about.settings).block or usual, about.spec.tile)
    return side + -side % STRIDE
