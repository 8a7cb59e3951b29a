"""The aircraft cascade's preset, and how it adapts to the training data."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from torch import nn

from rsrt.graphs.detectors.cascade import CHIP, CHIP_BATCH, CascadeParameters
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crops import CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.eager import Part
from rsrt.training.job import TrainingJob
from rsrt.training.networks.cascade import Cascade, CascadeSettings
from rsrt.training.networks.distillation import DistillingCascade, StudentSettings
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.network import NetworkRecipe
from rsrt.training.settings import group
from rsrt.utils.errors import UsageError

LONGEST = 160  # pixels; the RPN sees too little of a longer object

EDGE = (
    CascadeSettings(
        verifier_width=64,
        verifier_top=96,
        standardise_chips=True,
        mined_chips=6,
        stray_chips=True,
    ),
    StudentSettings(),
    CascadeParameters(second_look=True, screen_weight=1.3, doubtful=(0.1, 0.98)),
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
        "aircraft", "network", ("airplane",), 1024, 128, gsd=1, gsd_range=(0.1, 4), bands=1,
        pyramid=(0.55, 0.75, 1, 1.7, 3), light="local",
        native=(0.5, 1.5), smallest=12,
    )  # fmt: skip
    presets: ClassVar = {"edge": EDGE}
    while_mining: ClassVar = {
        "screen_threshold": 0.1,
        "candidates": 24,
        "second_look": False,
        "screen_weight": 0,
    }
    while_sampling: ClassVar = {"doubtful": (0, 1)}
    site, cross_shaped = "airport", True

    def train(self, job: TrainingJob) -> Checkpoint:
        settings = self.settings(job.preset or "edge", job.overrides)
        if group(StudentSettings, settings) and not job.resume:
            job = replace(job, weights=_teacher(job, group(CascadeSettings, settings)))
        return super().train(job)

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        if about.settings["crop"] % 32:
            raise UsageError("crop must be a multiple of 32")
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
        common = group(CascadeSettings, about.settings), len(about.spec.classes)
        students = group(StudentSettings, about.settings)
        return DistillingCascade(*common, students) if students else Cascade(*common)

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        def head(module: nn.Module) -> Part:
            return Part(module, {"chips": (CHIP_BATCH, 1, CHIP, CHIP)}, ("scores", "deltas"))

        def proposer(reduction: int) -> Part:
            side = about.spec.tile // reduction
            return Part(rpn, {"image": (1, 1, side, side)}, ("scores", "deltas"))

        students = group(StudentSettings, about.settings)
        rpn = network.student_rpn if students.skim_width else network.rpn
        return {
            "rpn": proposer(2),
            "coarse_rpn": proposer(4),
            "roi_head": head(network.roi_head),
            **({"early_exit": head(network.early_exit)} if students.glance_width else {}),
        }

    def architecture(self, about: Description) -> CascadeParameters:
        own = group(CascadeParameters, about.settings)
        exits_early = group(StudentSettings, about.settings).glance_width
        return own if exits_early else replace(own, doubtful=None)


def _teacher(job: TrainingJob, settings: CascadeSettings) -> Checkpoint:
    """The weights that students learn from. A student RPN starts from its teacher's layers."""
    given = job.weights.weights if job.weights else {}
    needed = Cascade(settings, len(job.data.classes)).state_dict()
    fits = all(name in given and given[name].shape == own.shape for name, own in needed.items())
    if not (job.weights and fits):
        raise UsageError(
            "glance_width and skim_width need --weights of the same classes and widths"
        )
    copies = {name.replace("rpn.", "student_rpn."): own for name, own in given.items()}
    return replace(job.weights, weights={**copies, **given})
