"""MABN, and the gate that spares it dry land and empty sea."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import pad_tile
from rsrt.runtime.detectors.gated import GATE_TILE
from rsrt.runtime.ops.halving import halved
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.backscatter import is_inshore
from rsrt.training.data.crops import CropMaker, CropSettings, Drawer
from rsrt.training.data.instances import Instances
from rsrt.training.data.pasting import ghosted, in_grid
from rsrt.training.data.pictures import Picture
from rsrt.training.eager import Part
from rsrt.training.gating import SAFE_GATE, as_found, safe_threshold, with_limit
from rsrt.training.job import TrainingJob
from rsrt.training.networks.mabn import Mabn, MabnSettings
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes.two_stage import TwoStageRecipe
from rsrt.training.settings import group
from rsrt.training.synthetic.rivers import draw_river
from rsrt.utils.arrays import Array

BRIDGE, SHIP = "bridge", "ship"
OVERLAP = 64  # pixels


@dataclass(frozen=True)
class RadarSettings:
    """Shares of the crops, if a class is `ship` or `bridge`."""

    anchorages: float = 0.0
    ghosts: float = 0.0
    real_bridges: float = 0.0
    drawn_rivers: float = 0.0
    inshore_factor: float = 1.0  # how much more often a picture of ships beside land is drawn


class MabnRecipe(TwoStageRecipe):
    groups = MabnSettings, CropSettings, RadarSettings, OptimiserSettings
    inherited = ("pyramid_channels", "anchor_sizes", "anchor_ratios", "pool_size", "head_width")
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
        network, radar = self.trained(done), [p for p in pictures if p.weight == 1]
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

    def trunk(self, network: Any) -> list[nn.Module]:
        return [network.trunk.layers[0]]

    def crops(self, about: Description, pictures: list[Picture]) -> CropMaker:
        shares, settings = group(RadarSettings, about.settings), group(CropSettings, about.settings)
        spec = about.spec
        drawers: list[tuple[float, Drawer]] = []
        if SHIP in spec.classes:
            ship = spec.classes.index(SHIP)
            drawers.append((shares.ghosts, partial(ghosted, ship)))
            drawers.append((shares.anchorages, partial(in_grid, ship)))
            pictures = [
                replace(own, weight=own.weight * shares.inshore_factor)
                if any(outline.label == ship for outline in own.objects) and is_inshore(own)
                else own
                for own in pictures
            ]
        if BRIDGE not in spec.classes:
            return CropMaker(pictures, settings, spec, drawers=drawers)
        bridge = spec.classes.index(BRIDGE)
        drawers.append((shares.drawn_rivers, _river_drawer(pictures, settings.crop, spec)))
        favoured = bridge, shares.real_bridges
        return CropMaker(pictures, settings, spec, drawers=drawers, favoured=favoured, fixed=bridge)

    def architecture(self, about: Description) -> TwoStageParameters:
        settings, classes = group(MabnSettings, about.settings), about.spec.classes
        bridges = {classes.index(BRIDGE): settings.bridge_iou} if BRIDGE in classes else {}
        own = super().architecture(about)
        return replace(own, stricter={**own.stricter, **bridges})

    def parameters(self, about: Description) -> dict[str, Any]:
        wanted = group(MabnSettings, about.settings).gate_threshold
        safe = min(wanted, about.card.get(SAFE_GATE, 0.0))
        return {"gate_threshold": safe} if _is_gated(about) else {}


def _is_gated(about: Description) -> bool:
    return group(MabnSettings, about.settings).gate_width > 0


def _river_drawer(pictures: list[Picture], side: int, spec: ModelSpec) -> Drawer:
    """It draws on real land: the radar pictures that show only bridges, or nothing."""
    bridge = spec.classes.index(BRIDGE)
    land = [p for p in pictures if p.weight == 1 and all(o.label == bridge for o in p.objects)]
    if not land:
        return partial(draw_river, bridge)
    near_bridges = 0.5 if any(picture.objects for picture in land) else 0
    settings = CropSettings(side, zoom=(0.8, 1.6), object_share=near_bridges)
    return partial(_river_on, CropMaker(land, settings, spec), bridge)


def _river_on(
    land: CropMaker, label: int, pixels: Array, _: Instances, rng: np.random.Generator
) -> Instances:
    pixels[:], present, *_rest = land.cut(rng)
    return draw_river(label, pixels, present, rng)
