"""The recipe of any detector that is a PyTorch network."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import cv2
import numpy as np
import torch
from torch import nn

from rsrt.arrays import Array
from rsrt.datasets.dataset import Dataset
from rsrt.engines.base import INPUT
from rsrt.errors import ModelError, UsageError
from rsrt.export.checkpoint import Checkpoint, Description
from rsrt.export.graphs.eager import EagerEngine, Part, whole_detector
from rsrt.export.graphs.writer import both_forms
from rsrt.export.networks.layers import fold
from rsrt.export.recipes.base import Recipe, detector_for
from rsrt.export.settings import group
from rsrt.export.training.crop import CropSource
from rsrt.export.training.crops import CropMaker, CropSettings
from rsrt.export.training.hardware import prepare_device
from rsrt.export.training.history import History
from rsrt.export.training.job import TrainingJob
from rsrt.export.training.loop import run_loop
from rsrt.export.training.mining import GroundMining
from rsrt.export.training.optimisers import OptimiserSettings
from rsrt.export.training.pictures import Picture, load_pictures
from rsrt.export.training.trainer import Trainer, load_weights
from rsrt.graphs.compose import Architecture, compose
from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import ROLE, Bundle, graph_members
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import pad_tile
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles

CALIBRATION_TILES = 48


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
        whole = whole_detector(self.architecture(about), _tile_shape(about.spec), parts)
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

    def export(self, checkpoint: Checkpoint, precision: str, data: Dataset | None = None) -> Bundle:
        about, network = checkpoint.about, self.trained(checkpoint)
        tiles = (
            _calibration_tiles(data, about.spec) if precision == "int8" else probe_tiles(about.spec)
        )
        samples, folded = self.samples(network, about, tiles), self.parts(fold(network), about)
        networks = {
            role: both_forms(folded[role], reference, _batches(reference, samples[role]), precision)
            for role, reference in self.parts(network, about).items()
        }
        members = {}
        if gate := networks.pop("gate", None):
            members = graph_members("gate", *(own.SerializeToString() for own in gate))
        whole = compose(self.architecture(about), _tile_shape(about.spec), networks)
        members = graph_members(ROLE, *whole) | members
        card = {**about.card, "preset": about.preset, "precision": precision}
        return Bundle(about.spec, members, self.parameters(about), card)

    def samples(
        self, network: Any, about: Description, tiles: list[Array]
    ) -> dict[str, list[Array]]:
        """What each network is given [N, ...] when the detector runs on `tiles`."""
        architecture = self.architecture(_with_settings(about, self.while_sampling))
        seen: dict[str, list[Array]] = {}
        whole = whole_detector(
            architecture, _tile_shape(about.spec), self.parts(network, about), seen
        )
        for tile in tiles:
            whole.run({INPUT: pad_tile(tile, about.spec.tile)[None]})
        return seen


def _tile_shape(spec: ModelSpec) -> tuple[int, int, int]:
    return spec.tile, spec.tile, spec.bands


def _batches(part: Part, samples: list[Array]) -> list[dict[str, Array]]:
    """`samples` [N, ...] in the batches that `part` is traced on. The first fill up the last."""
    ((name, shape),), every = part.inputs.items(), np.concatenate(samples)
    return [{name: own} for own in np.resize(every, (math.ceil(len(every) / shape[0]), *shape))]


def _with_settings(about: Description, changes: Mapping[str, Any]) -> Description:
    return replace(about, settings={**about.settings, **changes})


def _calibration_tiles(data: Dataset | None, spec: ModelSpec) -> list[Array]:
    """Real tiles, each about an object where its picture has one."""
    if data is None:
        raise UsageError("--precision int8 is calibrated on real images; name some with --data")
    rng, tiles = np.random.default_rng(0), []

    def some(occupied: list[bool]) -> list[int]:
        order = sorted(rng.permutation(len(occupied)), key=lambda n: not occupied[n])
        ends = [*order[: CALIBRATION_TILES * 3 // 4], *order[-CALIBRATION_TILES // 4 :]]
        return list(dict.fromkeys(ends))

    images = [data.images[n] for n in some([bool(own.annotations) for own in data.images])]
    pictures = load_pictures(replace(data, images=images), spec)
    if len(pictures) > CALIBRATION_TILES:  # a huge scene is many pictures
        pictures = [pictures[n] for n in some([bool(own.outlines) for own in pictures])]
    for picture in pictures:
        centre = rng.choice(picture.centres) if picture.outlines else picture.size / 2
        left, top = np.clip(
            centre - spec.tile / 2, 0, np.maximum(picture.size - spec.tile, 0)
        ).astype(int)
        tile = picture.pixels()[top : top + spec.tile, left : left + spec.tile]
        tiles.append(tile if spec.bands == 3 else cv2.cvtColor(tile, cv2.COLOR_RGB2GRAY)[..., None])
    return tiles


def _borrow(network: nn.Module, weights: Mapping[str, Array]) -> None:
    """Start from those of `weights` that fit; with other classes, the last layer does not."""
    own = network.state_dict()
    fitting = {
        k: torch.tensor(v) for k, v in weights.items() if k in own and own[k].shape == v.shape
    }
    if len(fitting) < len(own) / 2:
        raise ModelError("--weights is of another preset, and does not fit this network")
    network.load_state_dict(fitting, strict=False)
