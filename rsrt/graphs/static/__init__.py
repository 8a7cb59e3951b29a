"""Each plugin node in standard operators whose shapes never follow the data, for stock TensorRT."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import onnx
from onnx import helper, shape_inference

from rsrt.engines.operators import DOMAIN, OPERATORS
from rsrt.graphs.builder import Builder, Tensor
from rsrt.graphs.editing import setting
from rsrt.graphs.lowering.selection import proposals
from rsrt.graphs.stages import opset_of
from rsrt.graphs.static import sampling, selection

STATIC: dict[str, Callable[..., Sequence[Tensor]]] = {
    "RsrtProposals": partial(proposals, top_k=selection.top_k, nms=selection.nms),
    "RsrtRoiPool": sampling.roi_pool,
    "RsrtRoiAlign": sampling.roi_align,
    "RsrtClassNms": selection.class_nms,
    "RsrtTopK": selection.top_k,
    "RsrtNms": selection.nms,
    "RsrtRotatedNms": selection.rotated_nms,
    "RsrtChips": sampling.chips,
}
FEW = 64  # rows; no cap is lowered beyond that, since a graph may have nodes for each of so few
_RESIZABLE = ("RsrtTopK", "RsrtNms", "RsrtRotatedNms")  # the others' caps are traced into a network


def without_plugins(plugin_graph: onnx.ModelProto, share: float = 1.0) -> onnx.ModelProto:
    """A detector's graph in those operators, with that `share` of its caps on rows."""
    source = shape_inference.infer_shapes(plugin_graph).graph
    graph, resized = Builder(opset_of(plugin_graph)), set[str]()
    known = graph.adopt(source)
    graph.initializers |= {own.name: own for own in source.initializer}
    for own in source.input:
        graph.input(own.name, known[own.name].dtype, known[own.name].shape)
    for node in source.node:
        if node.domain == DOMAIN:
            fields = {name: setting(node, name) for name in OPERATORS[node.op_type].fields}
            if node.op_type in _RESIZABLE and fields["limit"] > FEW:
                fields["limit"] = max(math.ceil(fields["limit"] * share), FEW)
            made = STATIC[node.op_type](*(known[name] for name in node.input), **fields)
            for x, name in zip(made, node.output, strict=True):
                graph.nodes.append(helper.make_node("Identity", [x.name], [name]))
                if x.shape != known[name].shape:
                    known[name] = graph.tensor(x.dtype, x.shape, name)
                    resized.add(name)
        elif resized.intersection(node.input):
            known |= {x.name: x for x in graph.append(node)}
            resized.update(node.output)
        else:
            graph.nodes.append(node)
    return graph.model({own.name: known[own.name] for own in source.output})
