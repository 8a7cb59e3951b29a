"""A bundle as one ordinary ONNX file, from pictures to boxes, that needs nothing of rsrt."""

import json
from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper

from rsrt.engines.base import INPUT
from rsrt.export.standalone.contrast import normalised
from rsrt.export.standalone.tiles import detect, tiles_of
from rsrt.graphs.builder import Builder, Tensor, spec_of
from rsrt.graphs.lowering.pixels import TO_PIXELS, TO_PLANES
from rsrt.graphs.stages import inlined, opset_of
from rsrt.graphs.static import without_plugins
from rsrt.runtime.bundles.bundle import ROLE, Bundle
from rsrt.runtime.bundles.spec import MAX_TILE, ModelSpec
from rsrt.runtime.detectors.network import NetworkParameters
from rsrt.utils.errors import ModelError, UsageError

LEAST_SIDE = 32  # pixels
MOST_TILES = 64  # in a batch; each is a copy of the network's nodes, which an engine must build
GREY = np.array([0.299, 0.587, 0.114]).reshape(3, 1, 1)


@dataclass(frozen=True)
class Layout:
    size: tuple[int, int] | None = None  # width and height; None for the model's tile
    batch: int = 1
    planar: bool = False  # float32 [N, C, H, W] from 0 to 255, and not uint8 [N, H, W, C]
    max_objects: int | None = None  # in a tile; None for the model's own cap


def standalone_graph(bundle: Bundle, layout: Layout) -> onnx.ModelProto:
    spec = bundle.spec
    if ROLE not in bundle.roles:
        raise ModelError(f"{spec.name} has no network, so no ONNX file can hold it")
    sizes = _view_sizes(spec, layout)
    plugin = onnx.load_from_string(bundle.graph(ROLE).plugin)
    cap = spec_of(plugin.graph.output[0].type).shape[1]
    network = inlined(ROLE, without_plugins(plugin, min((layout.max_objects or cap) / cap, 1)))

    graph = Builder(opset_of(plugin))
    planes = _planes(graph, spec, layout, sizes[0])
    views = [planes, *(_reduced(planes, size) for size in sizes[1:])]
    if spec.sensor == "sar" or spec.light == "local":
        views = [normalised(view, spec.sensor == "sar") for view in views]
    views = [view.transpose(*TO_PIXELS) for view in views]
    padding = bundle.parameters_as(NetworkParameters).padding
    each = [
        detect([view[n : n + 1] for view in views], network, spec, padding)
        for n in range(layout.batch)
    ]
    model = graph.model({k: graph.concat(*(own[k][None] for own in each)) for k in each[0]})
    for node in model.graph.node:  # ONNX Runtime 1.19 fails on nameless ones
        node.name = node.output[0]
    model.producer_name = "rsrt"
    notes = {
        "classes": spec.classes,
        "gsd": spec.gsd,
        "threshold": spec.min_score,
        "terms": bundle.terms,
    }
    helper.set_model_props(model, {k: json.dumps(v, ensure_ascii=False) for k, v in notes.items()})
    return model


def _view_sizes(spec: ModelSpec, layout: Layout) -> list[tuple[int, int]]:
    """The picture's, and those of the coarser views that long objects need."""
    width, height = layout.size or (spec.tile, spec.tile)
    if not LEAST_SIDE <= min(width, height) <= max(width, height) <= MAX_TILE:
        raise UsageError(f"each side of --size must be {LEAST_SIDE} to {MAX_TILE} px")
    sizes = [(max(round(width / own), 4), max(round(height / own), 4)) for own in spec.scales]
    if (tiles := layout.batch * sum(len(tiles_of(spec, own)) for own in sizes)) > MOST_TILES:
        raise UsageError(
            f"that --size and --batch take {tiles} of {spec.name}'s {spec.tile} px tiles, "
            f"and one graph holds at most {MOST_TILES}"
        )
    return sizes


def _planes(graph: Builder, spec: ModelSpec, layout: Layout, size: tuple[int, int]) -> Tensor:
    """The input, as floats [N, the model's bands, H, W]."""
    bands = 1 if spec.sensor == "sar" else 3
    if layout.planar:
        planes = graph.input(INPUT, "float32", (layout.batch, bands, *size[::-1]))
    else:
        pixels = graph.input(INPUT, "uint8", (layout.batch, *size[::-1], bands))
        planes = pixels.astype("float32").transpose(*TO_PLANES)
    return planes if bands == spec.bands else graph.Round((planes * GREY).sum(1, keepdims=True))


def _reduced(planes: Tensor, size: tuple[int, int]) -> Tensor:
    """By area averaging, as a product with one matrix for each axis."""

    def shares(old: int, new: int) -> Tensor:
        reached = (np.linspace(0, old, new + 1)[:, None] - np.arange(old)).clip(0, 1)
        return planes.graph.constant(np.diff(reached, axis=0) * new / old)

    down, across = shares(planes.shape[2], size[1]), shares(planes.shape[3], size[0])
    return planes.graph.Round(down @ planes @ across.transpose(1, 0))
