"""Each plugin node in standard ONNX operators, for the engines that have no plugins."""

from collections.abc import Callable, Sequence

import onnx
from onnx import helper

from rsrt.engines.operators import DOMAIN, OPERATORS
from rsrt.graphs.builder import Builder, Tensor
from rsrt.graphs.editing import replace_nodes, setting
from rsrt.graphs.lowering import pixels, pooling, rotated, selection
from rsrt.graphs.lowering.padding import skip_padding

LOWERINGS: dict[str, Callable[..., Sequence[Tensor]]] = {
    "RsrtProposals": selection.proposals,
    "RsrtRoiPool": pooling.roi_pool,
    "RsrtRoiAlign": pooling.roi_align,
    "RsrtClassNms": selection.class_nms,
    "RsrtTopK": selection.top_k,
    "RsrtNms": selection.nms,
    "RsrtRotatedNms": rotated.rotated_nms,
    "RsrtChips": pixels.chips,
}


def lower(plugin_graph: onnx.ModelProto) -> onnx.ModelProto:
    """A copy of `plugin_graph` with standard operators in place of its plugin nodes."""
    model, graph = onnx.ModelProto(), Builder()
    model.CopyFrom(plugin_graph)
    known = graph.adopt(model.graph)
    skip_padding(model.graph)
    for node in model.graph.node:
        if node.domain != DOMAIN:
            graph.nodes.append(node)
            continue
        fields = {name: setting(node, name) for name in OPERATORS[node.op_type].fields}
        made = LOWERINGS[node.op_type](*(known[name] for name in node.input), **fields)
        pairs = zip(made, node.output, strict=True)
        graph.nodes += [helper.make_node("Identity", [x.name], [name]) for x, name in pairs]
    model.graph.initializer.extend(graph.initializers.values())
    replace_nodes(model.graph, graph.nodes)
    del model.opset_import[:]
    model.opset_import.append(helper.make_opsetid("", graph.opset))
    return model
