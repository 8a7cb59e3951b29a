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
from rsrt.training.checkpoint import (
    START_FILE,
    WEIGHTS_FILE,
    Checkpoint,
    Description,
    load_checkpoint,
)
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.eager import EagerEngine, Part, whole_detector
from rsrt.training.hardware import fast_precision, one_thread_a_call, prepare_device
from rsrt.training.history import History
from rsrt.training.job import TrainingJob, Update
from rsrt.training.loop import run_loop
from rsrt.training.mining import GroundMining
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.pretrained import HUB_NAMES, NONE, Pretrained, load_pretrained, read_pretrained
from rsrt.training.recipes.base import Recipe, detector_for
from rsrt.training.settings import Settings, group
from rsrt.training.trainer import Trainer, load_weights
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError, RsrtError, UsageError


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

    def trunk(self, network: Any) -> list[nn.Module]:
        """The layers that pretrained weights fill, in order."""
        return []

    def crops(self, about: Description, pictures: list[Picture]) -> CropMaker:
        return CropMaker(pictures, group(CropSettings, about.settings), about.spec)

    def trainer(
        self, network: Any, about: Description, crops: CropMaker, device: torch.device
    ) -> Trainer:
        return Trainer(network, group(OptimiserSettings, about.settings), device)

    def trained(self, checkpoint: Checkpoint) -> nn.Module:
        network = self.build(checkpoint.about)
        load_weights(network, checkpoint.weights)
        return network.eval()

    def eager(self, network: nn.Module, about: Description, exact: bool = False) -> Model:
        """`network` run by PyTorch, wherever a bundle could run; unless `exact`, as it trains."""
        rough = not exact and fast_precision(next(network.parameters()).device) == torch.bfloat16
        parts = {k: own._replace(rough=rough) for k, own in self.parts(network, about).items()}
        bundle = Bundle(about.spec, {}, self.parameters(about))
        whole = whole_detector(self.architecture(about), about.spec.tile_shape, parts)
        return Model(bundle, lambda role: whole if role == ROLE else EagerEngine(parts[role]))

    def baseline(self, checkpoint: Checkpoint, threads: int) -> dict[str, Detector]:
        torch.set_num_threads(threads)
        model = self.eager(self.trained(checkpoint), checkpoint.about, exact=True)
        return {"torch": detector_for(model, threads)}

    def train(self, job: TrainingJob) -> Checkpoint:
        prepare_device(job.device, job.threads)  # a wrong one should fail before scenes are read
        if not (job.resume or job.weights):  # and so should a trunk that cannot be had
            self._pretrained(job, self.settings(job.overrides, job))
        return self._better(job, super().train(job))

    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        device, about = prepare_device(job.device, job.threads), start.about
        torch.manual_seed(about.seed)
        network = self.build(about)
        if job.weights and not job.resume:
            _borrow(network, job.weights.weights)
            about = self._with_start_scored(job, job.weights, about)
        elif not job.resume and (pretrained := self._pretrained(job, about.settings)):
            load_pretrained(self.trunk(network), pretrained.weights)
            about = _with_card(about, terms=about.card["terms"] | pretrained.terms)
        crops = self.crops(about, pictures)
        trainer = self.trainer(network, about, crops, device)
        if start.weights:
            trainer.restore(start.weights, start.state)

        @one_thread_a_call()
        def validate(about: Description) -> Description:
            return (
                self.validated(job, about, self.eager(trainer.average, about)) if job.val else about
            )

        mining, quick = None, _with_settings(about, self.while_mining)
        if crops.settings.hard_share:
            mining = GroundMining(crops, lambda: self.eager(trainer.average, quick), start.state)
        return run_loop(job, about, trainer, crops, validate, mining, History(start.state))

    def _pretrained(self, job: TrainingJob, settings: Settings) -> Pretrained | None:
        usual = HUB_NAMES.get(settings["trunk"])
        if job.pretrained not in (None, NONE) and not usual:
            raise UsageError(f"--pretrained is for the trunks {' and '.join(HUB_NAMES)}")
        return (
            read_pretrained(job.pretrained or usual) if usual and job.pretrained != NONE else None
        )

    @one_thread_a_call()
    def _with_start_scored(
        self, job: TrainingJob, start: Checkpoint, about: Description
    ) -> Description:
        """If `start` finds the same classes, or one under another name, it is kept for the end."""
        spec, classes = start.about.spec, about.spec.classes
        if len(spec.classes) == len(classes) == 1:
            spec = replace(spec, classes=classes)
        if not (job.val and set(classes) <= set(spec.classes)):
            return about
        start = replace(start, about=replace(start.about, spec=spec), state={})
        detector = detector_for(self.eager(self.trained(start), start.about), job.threads)
        try:
            figures = self.evaluation(detector, job.val, about, job.iou).figures(spec.min_score)
        except RsrtError as error:  # as when the scenes are too coarse for it
            job.report(Update(news=f"the starting weights cannot be scored: {error}"))
            return about
        job.report(Update(news=f"the starting weights: {job.measure} {figures['ap']:.3f}"))
        replace(start, about=_with_card(start.about, val=figures)).save(job.out / START_FILE)
        return about

    def _better(self, job: TrainingJob, trained: Checkpoint) -> Checkpoint:
        """Of `trained` and its start, which is then the run's weights."""
        if not ((job.out / START_FILE).exists() and "val" in trained.about.card):
            return trained
        start = load_checkpoint(job.out / START_FILE, self.spec.name)
        before, after = (own.about.card["val"]["ap"] for own in (start, trained))
        kept = "trained" if after >= before else "starting"
        news = (
            f"{job.measure} went from {before:.3f} to {after:.3f}, so the {kept} weights are kept"
        )
        job.report(Update(news=news))
        if after >= before:
            return trained
        start.save(job.out / WEIGHTS_FILE)
        return start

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


def _with_card(about: Description, **changes: Any) -> Description:
    return replace(about, card={**about.card, **changes})


def _borrow(network: nn.Module, weights: Mapping[str, Array]) -> None:
    """Start from those of `weights` that fit; with other classes, the last layer does not."""
    own = network.state_dict()
    fitting = {
        k: torch.tensor(v) for k, v in weights.items() if k in own and own[k].shape == v.shape
    }
    if len(fitting) < len(own) / 2:
        raise ModelError("--weights is of another preset, and does not fit this network")
    network.load_state_dict(fitting, strict=False)
