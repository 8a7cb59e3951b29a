"""The aircraft cascade's preset, and how it adapts to the training data."""

from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
from torch import nn

from rsrt.arrays import Array
from rsrt.errors import UsageError
from rsrt.export.checkpoint import Checkpoint, Description
from rsrt.export.graphs.eager import Part
from rsrt.export.networks.cascade import Cascade, CascadeSettings
from rsrt.export.networks.pupils import PupilSettings, TeachingCascade
from rsrt.export.recipes.network import NetworkRecipe
from rsrt.export.settings import group
from rsrt.export.training.crops import CropSettings
from rsrt.export.training.gating import SAFE_GATE, safe_threshold, with_limit
from rsrt.export.training.job import TrainingJob
from rsrt.export.training.optimisers import OptimiserSettings
from rsrt.export.training.pictures import Picture, load_pictures
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.cascade import (
    GATE_TILE,
    SCREEN_REDUCTION,
    CascadeDetector,
    shrink,
)
from rsrt.runtime.detectors.chips import CHIP
from rsrt.runtime.detectors.hearing import CascadeThresholds
from rsrt.runtime.detectors.judge import CHIP_BATCH, GLANCE_BATCH
from rsrt.runtime.detectors.model import Model

LONGEST = 160  # pixels; the screen sees too little of a longer object

EDGE = (
    CascadeSettings(
        verifier_width=64,
        verifier_top=96,
        gate_width=16,
        standardise_chips=True,
        mined_chips=6,
        stray_chips=True,
    ),
    PupilSettings(),
    CascadeThresholds(
        gate_reduction=4,
        gate_threshold=0.24,
        gate_margin=8,
        screen_threshold=0.1,
        strong_threshold=0.37,
        faint_threshold=0.14,
        neighbourhood=2.5,
        round_size=16,
        second_look=True,
        screen_weight=1.3,
        clear_length=25,
        clear_spread=10,
        company=4,
        doubtful=(0.1, 0.98),
    ),
    CropSettings(
        crop=256,
        zoom=(0.33, 1.9),
        lengths=(13, 130),
        rotation_step=0,
        recolour=True,
        object_share=0.5,
        by_area=True,
        clutter=0.08,
        transplant=0.12,
        crowd=0.25,
        repaint=0.14,
        coarsen=0.22,
        dim=0.2,
        hard_share=0.5,
    ),
    OptimiserSettings("muon", learning_rate=0.003, weight_decay=0.05, batch=16, steps=10000),
)


class AircraftRecipe(NetworkRecipe):
    spec = ModelSpec(
        "aircraft", "cascade", ("airplane",), 1024, 128, gsd=1, gsd_range=(0.1, 4), bands=1,
        pyramid=(0.55, 0.75, 1, 1.7, 3), prefilter="gate", light="local",
        native=(0.5, 1.5), smallest=12,
    )  # fmt: skip
    presets: ClassVar = {"edge": EDGE}
    while_mining: ClassVar = {
        "candidates": 24,
        "second_look": False,
        "screen_weight": 0,
        "company": 1,
    }
    while_sampling: ClassVar = {"doubtful": (0, 1)}
    site, cross_shaped = "airport", True

    def train(self, job: TrainingJob) -> Checkpoint:
        settings = self.settings(job.preset or "edge", job.overrides)
        if group(PupilSettings, settings) and not job.resume:
            job = replace(job, weights=_teacher(job, group(CascadeSettings, settings)))
        return super().train(job)

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        if about.settings["crop"] % 32:
            raise UsageError("crop must be a multiple of 32")
        if about.settings["gate_reduction"] not in (2, 4, 8):
            raise UsageError("gate_reduction must be 2, 4 or 8")
        lengths = [outline.length for picture in pictures for outline in picture.objects]
        usual, longest = np.quantile(lengths, [0.5, 0.95])
        if usual > LONGEST:
            raise UsageError(
                f"the objects are about {usual:.0f} px long, and this detector suits up to "
                f"{LONGEST}; choose a coarser --gsd, or train hemcnn"
            )
        taught = 0.74 * max(about.settings["lengths"], default=0)  # scenes may be at any zoom
        overlap = int(np.clip(taught or longest + 8, 32, 256))
        return replace(about, spec=replace(about.spec, overlap=overlap))

    def build(self, about: Description) -> nn.Module:
        reduction = group(CascadeThresholds, about.settings).gate_reduction
        common = group(CascadeSettings, about.settings), len(about.spec.classes), reduction
        pupils = group(PupilSettings, about.settings)
        return TeachingCascade(*common, pupils) if pupils else Cascade(*common)

    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        """A gate that has learnt little must let all through, so it is measured before it acts."""
        done = super().fit(job, with_limit(start, 0.0), pictures)
        held_out = load_pictures(job.val, done.about.spec) if job.val else []
        gate, settings = self.trained(done).get_submodule("gate"), done.about.settings
        reduction = group(CascadeThresholds, settings).gate_reduction
        lengths = group(CropSettings, settings).lengths
        limits = [safe_threshold(gate, reduction, own, lengths) for own in (pictures, held_out)]
        done = with_limit(done, min(limits))
        done.save_run(job.out)
        return done

    def exercise(self, model: Model, tile: Array) -> None:
        assert isinstance(model.detect, CascadeDetector)
        model.detect(tile, True)
        model.detect.gate(shrink(tile, model.detect.gate_reduction)[..., None], True)

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        def judge(module: nn.Module, batch: int) -> Part:
            chips = {"chips": (batch, 1, CHIP, CHIP)}
            return Part(module, chips, ("scores", "deltas"), any_batch=True)

        half, pupils = about.spec.tile // SCREEN_REDUCTION, group(PupilSettings, about.settings)
        screen = network.skim if pupils.skim_width else network.screen
        return {
            "gate": Part(network.gate, {"image": (1, 1, GATE_TILE, GATE_TILE)}, ("scores",)),
            "screen": Part(screen, {"image": (1, 1, half, half)}, ("scores", "deltas")),
            "verifier": judge(network.verifier, CHIP_BATCH),
            **({"glance": judge(network.glance, GLANCE_BATCH)} if pupils.glance_width else {}),
        }

    def parameters(self, about: Description) -> dict[str, Any]:
        limits = group(CascadeThresholds, about.settings)
        safe = min(limits.gate_threshold, about.card.get(SAFE_GATE, 0.0))
        doubtful = limits.doubtful if group(PupilSettings, about.settings).glance_width else None
        return asdict(replace(limits, gate_threshold=safe, doubtful=doubtful))


def _teacher(job: TrainingJob, settings: CascadeSettings) -> Checkpoint:
    """The weights that pupils learn from. A new skim starts from the screen's layers that fit."""
    given = job.weights.weights if job.weights else {}
    needed = Cascade(settings, len(job.data.classes), 1).state_dict()
    fits = all(name in given and given[name].shape == own.shape for name, own in needed.items())
    if not (job.weights and fits):
        raise UsageError("a glance or skim needs --weights of the same classes and widths")
    copies = {name.replace("screen.", "skim."): own for name, own in given.items()}
    return replace(job.weights, weights={**copies, **given})
