"""MABN's presets, and the gate that spares it dry land and empty sea."""

from dataclasses import replace
from typing import Any, ClassVar

from torch import nn

from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import pad_tile
from rsrt.runtime.detectors.gated import GATE_TILE
from rsrt.runtime.ops.halving import halved
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crop import CropSource
from rsrt.training.data.crops import CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.data.radar import BRIDGE, RadarCrops, SimulationSettings
from rsrt.training.eager import Part
from rsrt.training.gating import SAFE_GATE, as_found, safe_threshold, with_limit
from rsrt.training.job import TrainingJob
from rsrt.training.networks.mabn import Mabn, MabnSettings
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.two_stage import TwoStageRecipe
from rsrt.training.settings import group
from rsrt.utils.arrays import Array

OVERLAP = 64  # pixels

EDGE = (
    MabnSettings(
        trunk="edge",
        pyramid_channels=32,
        schedule="joint",
        anchor_sizes=(12,),
        anchor_ratios=(0.45, 1, 2.2),
        pool_size=5,
        head_width=192,
        candidates=2000,
        proposals=400,
        detections=300,
        detection_iou=0.5,
        proposal_iou=0.6,
        rpn_examples=1024,
        mined_anchors=256,
        head_examples=768,
        anchor_positive_iou=0.5,
        training_candidates=600,
        training_proposals=64,
        jittered_truths=3,
        gate_width=16,
    ),
    CropSettings(
        crop=256,
        zoom=(0.6, 1.5),
        rotation_step=0,
        object_share=0.7,
        hard_share=0.55,
        mined_tiles=80,
    ),
    SimulationSettings(
        real_bridges=0.06,
        drawn_rivers=0.19,
        optical_bridges=0.01,
        empty_ground=0.15,
        anchorages=0.05,
        moorings=0.1,
        large_ships=0.06,
        troubled_seas=0.06,
    ),
    OptimiserSettings("muon", learning_rate=0.003, weight_decay=0.05, batch=8, steps=5000),
)
PAPER = (
    MabnSettings(),
    CropSettings(crop=512, rotation_step=90),
    SimulationSettings(0, 0, 0),
    OptimiserSettings(learning_rate=0.0025, weight_decay=0.0001, batch=2),
)


class MabnRecipe(TwoStageRecipe):
    spec = ModelSpec(
        "mabn", "network", (BRIDGE, "ship"), 512, 128, bands=1, sensor="sar", lengths=(15, 400)
    )
    presets: ClassVar = {"edge": EDGE, "paper": PAPER}
    stride = 64

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        """Behind a gate the tiles overlap little, and a long ship is joined from its pieces."""
        about = super().plan(about, pictures)
        if not _is_gated(about):
            return about
        overlap = min(about.spec.overlap, OVERLAP)
        spec = replace(about.spec, kind="gated", overlap=overlap)
        return replace(about, spec=spec)

    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        """A gate that has learnt little must let all through, so it is measured before it acts."""
        if not _is_gated(start.about):
            return super().fit(job, start, pictures)
        done = super().fit(job, with_limit(start, 0.0), pictures)
        network, radar = self.trained(done), [p for p in pictures if not p.optical]
        found = as_found(self.eager(network, done.about), radar)
        done = with_limit(done, safe_threshold(network.get_submodule("gate"), found))
        done.save_run(job.out)
        return done

    def samples(
        self, network: Any, about: Description, tiles: list[Array]
    ) -> dict[str, list[Array]]:
        halves = [pad_tile(halved(own, 1)[:GATE_TILE, :GATE_TILE], GATE_TILE) for own in tiles]
        gated = [own[None, None, ..., 0] for own in halves]
        return super().samples(network, about, tiles) | {"gate": gated}

    def parts(self, network: Any, about: Description) -> dict[str, Part]:
        parts = super().parts(network, about)
        if _is_gated(about):
            parts["gate"] = Part(network.gate, {"image": (1, 1, GATE_TILE, GATE_TILE)}, ("scores",))
        return parts

    def build(self, about: Description) -> nn.Module:
        return Mabn(group(MabnSettings, about.settings), len(about.spec.classes))

    def crops(self, about: Description, pictures: list[Picture]) -> CropSource:
        cutting = group(CropSettings, about.settings)
        shares = group(SimulationSettings, about.settings)
        return RadarCrops(pictures, cutting, shares, about.spec.classes)

    def mined_ground(self, crops: CropSource) -> list[Picture]:
        return crops.empty if isinstance(crops, RadarCrops) and crops.settings.hard_share else []

    def architecture(self, about: Description) -> TwoStageParameters:
        settings, classes = group(MabnSettings, about.settings), about.spec.classes
        bridges = {classes.index(BRIDGE): settings.bridge_iou} if BRIDGE in classes else {}
        return TwoStageParameters(settings.detections, bridges)

    def parameters(self, about: Description) -> dict[str, Any]:
        wanted = group(MabnSettings, about.settings).gate_threshold
        safe = min(wanted, about.card.get(SAFE_GATE, 0.0))
        return {"gate_threshold": safe} if _is_gated(about) else {}


def _is_gated(about: Description) -> bool:
    return group(MabnSettings, about.settings).gate_width > 0
