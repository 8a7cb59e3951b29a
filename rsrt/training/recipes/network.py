"""The recipe of any detector that is a PyTorch network."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import torch
from torch import nn

from rsrt.engines.base import INPUT
from rsrt.graphs.compose import Architecture
from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import ROLE, Bundle
from rsrt.runtime.detectors.base import pad_tile
from rsrt.runtime.detectors.model import Model
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crop import CropSource
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.eager import EagerEngine, Part, whole_detector
from rsrt.training.hardware import prepare_device
from rsrt.training.history import History
from rsrt.training.job import TrainingJob
from rsrt.training.loop import run_loop
from rsrt.training.mining import GroundMining
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.base import Recipe, detector_for
from rsrt.training.settings import group
from rsrt.training.trainer import Trainer, load_weights
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError


class NetworkRecipe(Recipe):
    while_mining: ClassVar[Mapping[str, Any]] = {}  # settings that make the search for errors quick
    while_sampling: ClassVar[Mapping[str, Any]] = {}  # those that show each network all its inputs

    @abstractmethod
    def build(self, about: Description) -> nn.Module:
        """An untrained network that has `losses(images, truths, done)`."""

    @abstractmethod
    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        """The networks that `network` is traced as, by role. A `gate` stays a graph of its own."""

    @abstractmethod
    def architecture(self, about: Description) -> Architecture:
        """The steps that join the others into one graph."""

    def parameters(self, about: Description) -> dict[str, Any]:
        """What its tile detector needs besides the graphs."""
        return {}

    def crops(self, about: Description, pictures: list[Picture]) -> CropSource:
        return CropMaker(pictures, group(CropSettings, about.settings), about.spec.bands)

    def mined_ground(self, crops: CropSource) -> list[Picture]:
        """The pictures to search for false alarms, if `crops` will return to those."""
        return crops.empty if isinstance(crops, CropMaker) and crops.settings.hard_share else []

    def trainer(
        self, network: Any, about: Description, pictures: list[Picture], device: torch.device
    ) -> Trainer:
        return Trainer(network, group(OptimiserSettings, about.settings), device)

    def trained(self, checkpoint: Checkpoint) -> nn.Module:
        network = self.build(checkpoint.about)
        load_weights(network, checkpoint.weights)
        return network.eval()

    def eager(self, network: nn.Module, about: Description) -> Model:
        """`network` run by PyTorch itself, wherever a bundle could run."""
        parts = self.parts(network, about)
        bundle = Bundle(about.spec, {}, self.parameters(about))
        whole = whole_detector(self.architecture(about), about.spec.tile_shape, parts)
        return Model(bundle, lambda role: whole if role == ROLE else EagerEngine(parts[role]))

    def baseline(self, checkpoint: Checkpoint, threads: int) -> dict[str, Detector]:
        torch.set_num_threads(threads)
        return {
            "torch": detector_for(self.eager(self.trained(checkpoint), checkpoint.about), threads)
        }

    def train(self, job: TrainingJob) -> Checkpoint:
        prepare_device(job.device, job.threads)  # a wrong one should fail before scenes are read
        return super().train(job)

    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        device = prepare_device(job.device, job.threads)
        torch.manual_seed(start.about.seed)
        network = self.build(start.about)
        if job.weights and not job.resume:
            _borrow(network, job.weights.weights)
        trainer = self.trainer(network, start.about, pictures, device)
        if start.weights:
            trainer.restore(start.weights, start.state)

        def validate(about: Description) -> Description:
            return (
                self.validated(job, about, self.eager(trainer.average, about)) if job.val else about
            )

        crops: Any = self.crops(start.about, pictures)
        mining = None
        if ground := self.mined_ground(crops):
            quick = _with_settings(start.about, self.while_mining)
            mining = GroundMining(
                crops, ground, lambda: self.eager(trainer.average, quick), start.state
            )
        return run_loop(job, start.about, trainer, crops, validate, mining, History(start.state))

    def samples(
        self, network: Any, about: Description, tiles: list[Array]
    ) -> dict[str, list[Array]]:
        """What each network is given [N, ...] when the detector runs on `tiles`."""
        architecture = self.architecture(_with_settings(about, self.while_sampling))
        seen: dict[str, list[Array]] = {}
        whole = whole_detector(
            architecture, about.spec.tile_shape, self.parts(network, about), seen
        )
        for tile in tiles:
            whole.run({INPUT: pad_tile(tile, about.spec.tile)[None]})
        return seen


def _with_settings(about: Description, changes: Mapping[str, Any]) -> Description:
    return replace(about, settings={**about.settings, **changes})


def _borrow(network: nn.Module, weights: Mapping[str, Array]) -> None:
    """Start from those of `weights` that fit; with other classes, the last layer does not."""
    own = network.state_dict()
    fitting = {
        k: torch.tensor(v) for k, v in weights.items() if k in own and own[k].shape == v.shape
    }
    if len(fitting) < len(own) / 2:
        raise ModelError("--weights is of another preset, and does not fit this network")
    network.load_state_dict(fitting, strict=False)
