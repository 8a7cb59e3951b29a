"""Exact rewrites of two steps that ONNX Runtime does slowly beside INT8 convolutions."""

from collections.abc import Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from rsrt.arrays import Array
from rsrt.export.ultralytics.graph import prune, run

_SWAP = [0, 1, 3, 2]


def speed_up(model: onnx.ModelProto, tile: Array) -> None:
    """Rewrite a graph in Q/DQ form. `tile` serves to learn the sizes of its tensors."""
    graph = model.graph
    makers = {name: node for node in graph.node for name in node.output}
    resizes = [node for node in graph.node if node.op_type == "Resize"]
    values = run(model, tile, list({name for n in resizes for name in (n.input[0], n.output[0])}))
    nodes = []
    for node in graph.node:
        nodes += _weigh_values(node, makers) or _double(node, makers, values, graph) or [node]
    graph.CopyFrom(
        helper.make_graph(nodes, graph.name, graph.input, graph.output, graph.initializer)
    )
    prune(graph)


def _weigh_values(
    node: onnx.NodeProto, makers: Mapping[str, onnx.NodeProto]
) -> list[onnx.NodeProto]:
    """Attention's V W' as (W V')', which spares transposing its large weights W."""
    swap = makers.get(node.input[1]) if node.op_type == "MatMul" else None
    if swap is None or swap.op_type != "Transpose" or _setting(swap, "perm") != _SWAP:
        return []
    if swap.input[0] not in makers or makers[swap.input[0]].op_type != "Softmax":
        return []
    out = node.output[0]
    return [
        helper.make_node("Transpose", node.input[:1], [f"{out}/values"], perm=_SWAP),
        helper.make_node("MatMul", [swap.input[0], f"{out}/values"], [f"{out}/swapped"]),
        helper.make_node("Transpose", [f"{out}/swapped"], [out], perm=_SWAP),
    ]


def _double(
    node: onnx.NodeProto,
    makers: Mapping[str, onnx.NodeProto],
    values: Mapping[str, Array],
    graph: onnx.GraphProto,
) -> list[onnx.NodeProto]:
    """A Resize that repeats each pixel, as Gathers that copy all its integer channels at once."""
    source = makers.get(node.input[0]) if node.op_type == "Resize" else None
    if source is None or source.op_type != "DequantizeLinear":
        return []
    before, out = values[node.input[0]], node.output[0]
    if before.ndim != 4 or not np.array_equal(before.repeat(2, 2).repeat(2, 3), values[out]):
        return []
    nodes = [helper.make_node("Transpose", source.input[:1], [f"{out}/3"], perm=[0, 2, 3, 1])]
    for axis in (2, 1):
        twice = np.arange(before.shape[axis + 1], dtype=np.int64).repeat(2)
        graph.initializer.append(numpy_helper.from_array(twice, f"{out}/twice{axis}"))
        inputs = [f"{out}/{axis + 1}", f"{out}/twice{axis}"]
        nodes.append(helper.make_node("Gather", inputs, [f"{out}/{axis}"], axis=axis))
    return [
        *nodes,
        helper.make_node("Transpose", [f"{out}/1"], [f"{out}/0"], perm=[0, 3, 1, 2]),
        helper.make_node("DequantizeLinear", [f"{out}/0", *source.input[1:]], [out]),
    ]


def _setting(node: onnx.NodeProto, name: str) -> object:
    return next((helper.get_attribute_value(a) for a in node.attribute if a.name == name), None)
