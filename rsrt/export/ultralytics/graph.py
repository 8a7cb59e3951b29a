"""Fitting an exported graph to the tiles that rsrt gives it."""

from collections.abc import Iterable

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from rsrt.engines.base import INPUT, Graph
from rsrt.engines.ort import CpuEngine
from rsrt.graphs.detectors.yolo import OUTPUT
from rsrt.graphs.editing import replace_nodes
from rsrt.utils.arrays import Array


def feed_pixels(graph: onnx.GraphProto, bands: int, height: int, width: int) -> None:
    """Make `graph` take a square uint8 tile [1, S, S, bands], and name its first output."""
    tile, kind = min(height, width), graph.input[0].type.tensor_type.elem_type
    fed = "rsrt/scaled" if height == width else "rsrt/padded"
    renamed = {INPUT: "rsrt/other", graph.input[0].name: fed, graph.output[0].name: OUTPUT}
    for node in graph.node:
        node.input[:] = [renamed.get(name, name) for name in node.input]
        node.output[:] = [renamed.get(name, name) for name in node.output]
    graph.output[0].name = OUTPUT
    graph.input[0].CopyFrom(
        helper.make_tensor_value_info(INPUT, TensorProto.UINT8, [1, tile, tile, bands])
    )
    unit = np.array(1 / 255, helper.tensor_dtype_to_np_dtype(kind))
    margins = np.array([0, 0, 0, 0, 0, 0, height - tile, width - tile])
    graph.initializer.extend(
        [
            numpy_helper.from_array(unit, "rsrt/unit"),
            numpy_helper.from_array(margins, "rsrt/margins"),
        ]
    )
    prelude = [
        helper.make_node("Cast", [INPUT], ["rsrt/real"], to=kind),
        helper.make_node("Transpose", ["rsrt/real"], ["rsrt/planes"], perm=[0, 3, 1, 2]),
        helper.make_node("Mul", ["rsrt/planes", "rsrt/unit"], ["rsrt/scaled"]),
        helper.make_node("Pad", ["rsrt/scaled", "rsrt/margins"], ["rsrt/padded"]),
    ]
    for position, node in enumerate(prelude):
        graph.node.insert(position, node)


def prune(graph: onnx.GraphProto) -> None:
    """Keep only what the first output needs. A segmentation export so loses its masks."""
    del graph.output[1:], graph.value_info[:]
    replace_nodes(graph, graph.node)


def shield_slices(graph: onnx.GraphProto) -> None:
    """Put a step that changes nothing between each Slice and a GatherElements that reads it.

    End-to-end heads have that pair. OpenVINO drops the Slice, and then refuses the shapes.
    """
    sliced = {node.output[0] for node in graph.node if node.op_type == "Slice"}
    for place, node in reversed(list(enumerate(graph.node))):
        if node.op_type == "GatherElements" and node.input[0] in sliced:
            source, node.input[0] = node.input[0], f"{node.output[0]}/source"
            graph.node.insert(place, helper.make_node("Max", [source, source], node.input[:1]))


def run(model: onnx.ModelProto, tile: Array, watched: Iterable[str] = ()) -> dict[str, Array]:
    """The outputs for a `tile` [S, S, bands], and the `watched` inner tensors."""
    probed = onnx.ModelProto()
    probed.CopyFrom(model)
    probed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in watched)
    return CpuEngine(Graph(probed.SerializeToString(), b"", ""), 1).run({INPUT: tile[None]})
