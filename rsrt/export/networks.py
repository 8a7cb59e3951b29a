"""A trained network detector as a bundle: each network traced and checked, and then all joined."""

import math
from dataclasses import replace

import numpy as np

from rsrt.datasets.dataset import Dataset
from rsrt.export.tracing import both_forms
from rsrt.graphs.compose import compose
from rsrt.runtime.bundles.bundle import ROLE, Bundle, graph_members
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles
from rsrt.training.checkpoint import Checkpoint
from rsrt.training.data.pictures import load_pictures
from rsrt.training.eager import Part
from rsrt.training.networks.layers import fold
from rsrt.training.recipes.network import NetworkRecipe
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

CALIBRATION_TILES = 48


def network_bundle(
    recipe: NetworkRecipe, checkpoint: Checkpoint, precision: str, data: Dataset | None
) -> Bundle:
    about, network = checkpoint.about, recipe.trained(checkpoint)
    tiles = _calibration_tiles(data, about.spec) if precision == "int8" else probe_tiles(about.spec)
    samples, folded = recipe.samples(network, about, tiles), recipe.parts(fold(network), about)
    networks = {
        role: both_forms(folded[role], reference, _batches(reference, samples[role]), precision)
        for role, reference in recipe.parts(network, about).items()
    }
    members = {}
    if gate := networks.pop("gate", None):
        members = graph_members("gate", *(own.SerializeToString() for own in gate))
    whole = compose(recipe.architecture(about), about.spec.tile_shape, networks)
    members = graph_members(ROLE, *whole) | members
    card = about.full_card() | {"precision": precision}
    return Bundle(about.spec, members, recipe.parameters(about), card)


def _batches(part: Part, samples: list[Array]) -> list[dict[str, Array]]:
    """`samples` [N, ...] in the batches that `part` is traced on. The first fill up the last."""
    ((name, shape),), every = part.inputs.items(), np.concatenate(samples)
    return [{name: own} for own in np.resize(every, (math.ceil(len(every) / shape[0]), *shape))]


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
        tiles.append(picture.pixels()[top : top + spec.tile, left : left + spec.tile])
    return tiles
