"""A detector's networks joined into one graph: tiles in, detections out.

Export and the migration of older bundles both come here.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import onnx
from onnx import version_converter

from rsrt.engines.base import INPUT, OUTPUTS
from rsrt.graphs import rows
from rsrt.graphs.builder import OPSET, Tensor
from rsrt.graphs.editing import drop_idle_relus
from rsrt.graphs.forms import Form, PluginForm, StandardForm
from rsrt.graphs.stages import Stage, inlined, opset_of


class Found(NamedTuple):
    """One tile's detections. A row whose score is zero is padding."""

    boxes: Tensor  # [K, 4]; or oriented [K, 5]: x, y, length, breadth and angle
    scores: Tensor  # [K]
    labels: Tensor  # [K]
    overflows: Sequence[Tensor]  # each [1]: the best score that a cap cut off
    oriented: Tensor | None = None  # [K, 5], beside upright boxes that fit the objects' outlines


class Architecture(Protocol):
    """The steps between a detector's networks, and their settings."""

    @property
    def limit(self) -> int:
        """The most detections in a tile."""

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        """In one tile [1, S, S, bands]."""


def compose(
    architecture: Architecture,
    shape: Sequence[int],
    networks: Mapping[str, tuple[onnx.ModelProto, onnx.ModelProto]],
) -> tuple[bytes, bytes]:
    """The standard and the plugin graph for tiles of that `shape`, from both of each network's."""
    graphs = []
    for side, form in enumerate((StandardForm, PluginForm)):
        opset = max(OPSET, *(opset_of(pair[side]) for pair in networks.values()))
        stages = {role: inlined(role, _in(opset, pair[side])) for role, pair in networks.items()}
        graphs.append(whole_graph(form(opset), architecture, shape, stages))
    drop_idle_relus(graphs[0].graph)
    return graphs[0].SerializeToString(), graphs[1].SerializeToString()


def whole_graph(
    graph: Form, architecture: Architecture, shape: Sequence[int], stages: Mapping[str, Stage]
) -> onnx.ModelProto:
    def detect(image: Tensor) -> list[Tensor]:
        return _outputs(graph, architecture.detect(graph, image, stages), architecture.limit)

    outputs = graph.each_tile(detect, INPUT, shape)
    return graph.model(dict(zip(OUTPUTS, outputs, strict=False)))


def _outputs(graph: Form, found: Found, limit: int) -> list[Tensor]:
    """As `OUTPUTS` names them: best first, and padded with zeros."""
    order, scores, cut = graph.top_k(found.scores, limit)
    boxes, oriented = found.boxes[order], []
    if boxes.shape[1] == 5 or found.oriented:
        x, y = rows.corners(found.oriented[order] if found.oriented else boxes)
        oriented = [graph.concat(x[:, :, None], y[:, :, None], axis=2)]
    if boxes.shape[1] == 5:
        boxes = graph.concat(oriented[0].min(1), oriented[0].max(1), axis=1)
    columns = boxes, scores, found.labels[order].astype("int32"), *oriented
    filled = [rows.padded(own, scores, limit) for own in columns]
    return [*filled[:3], rows.count(scores)[0], graph.Max(cut, *found.overflows)[0], *filled[3:]]


def _in(opset: int, model: onnx.ModelProto) -> onnx.ModelProto:
    return model if opset_of(model) == opset else version_converter.convert_version(model, opset)
