"""Static INT8: QuantizeLinear and DequantizeLinear nodes around a graph's convolutions.

ONNX Runtime's own quantiser cannot pass over plugin nodes, and one calibration must serve both
graphs, so the nodes are placed here.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

from rsrt.export.integer_kernels import pools_floats, repeats_cells, ungroup
from rsrt.export.parity import probing_engine
from rsrt.utils.arrays import Array

PERCENTILE = 99.999  # of an activation's values; the few beyond it are clipped

Ranges = Mapping[str, tuple[float, float]]


def calibrate(plugin_graph: onnx.ModelProto, samples: Sequence[Mapping[str, Array]]) -> Ranges:
    """The range of each tensor to be quantised, over `samples`."""
    names = _activations(plugin_graph.graph, _convolutions(plugin_graph.graph))
    engine, ends = probing_engine(plugin_graph, set(names)), defaultdict(list)
    for sample in samples:
        values = engine.run(sample)
        for name in names:
            thinned = values[name].ravel()[::7]
            ends[name].append(np.percentile(thinned, (100 - PERCENTILE, PERCENTILE)))
    ranges = {
        name: (
            min(float(np.quantile(own, 0.01, axis=0)[0]), 0),
            float(np.quantile(own, 0.99, axis=0)[1]),
        )
        for name, own in ends.items()
    }
    # Repeating cells needs no arithmetic, if the integers keep their meaning.
    resizes = [n for n in plugin_graph.graph.node if repeats_cells(n) and n.output[0] in ranges]
    return ranges | {node.output[0]: ranges[node.input[0]] for node in resizes}


def quantise(plugin_graph: onnx.ModelProto, ranges: Ranges, for_tensorrt: bool) -> onnx.ModelProto:
    """A copy of `plugin_graph` in Q/DQ form.

    TensorRT takes only symmetric INT8 with float biases. Processors' kernels want unsigned
    activations and integer biases, and weights of 7 bits, lest those without VNNI overflow.
    """
    model = onnx.ModelProto()
    model.CopyFrom(plugin_graph)
    graph = model.graph
    nodes: list[onnx.NodeProto] = []
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    scales: dict[str, float] = {}

    def constant(name: str, value: Array) -> str:
        constants[name] = value
        return name

    def dequantised(name: str, scale: Array, dtype: type) -> str:
        scale = scale.astype(np.float32)
        integers = np.rint(constants[name].T / scale).T.astype(dtype)
        name = f"{name}/{len(nodes)}"  # the levels of a pyramid share their weights
        inputs = [constant(f"{name}/q", integers), constant(f"{name}/scale", scale)]
        inputs.append(constant(f"{name}/zero", np.zeros(len(scale), dtype)))
        nodes.append(helper.make_node("DequantizeLinear", inputs, [f"{name}/dq"], axis=0))
        return f"{name}/dq"

    def round_trip(name: str) -> None:
        low, high = ranges[name]
        scale = scales[name] = max(
            max(high, -low) / 127 if for_tensorrt else (high - low) / 255, 1e-6
        )
        zero = np.array(0, np.int8) if for_tensorrt else np.array(round(-low / scale), np.uint8)
        mapping = [
            constant(f"{name}/scale", np.array(scale, np.float32)),
            constant(f"{name}/zero", zero),
        ]
        source = name
        if low == 0 and not for_tensorrt and pools_floats(nodes[-1]):
            nodes.append(helper.make_node("Relu", [name], [source := f"{name}/kept"]))
        nodes.append(helper.make_node("QuantizeLinear", [source, *mapping], [f"{name}/q"]))
        nodes.append(helper.make_node("DequantizeLinear", [f"{name}/q", *mapping], [f"{name}/dq"]))

    layers = _convolutions(graph)
    layers = _past_pooled_stem(graph, layers) if for_tensorrt else layers
    chosen, rounded = {node.output[0] for node in layers}, set(_activations(graph, layers))
    for node in graph.node:
        if node.output[0] in chosen:
            if not for_tensorrt:
                ungroup(node, constants)
            weights = constants[node.input[1]]
            steps = np.abs(weights).max(axis=(1, 2, 3)).clip(1e-5) / (127 if for_tensorrt else 63)
            node.input[1] = dequantised(node.input[1], steps, np.int8)
            if not for_tensorrt and len(node.input) > 2:
                node.input[2] = dequantised(node.input[2], steps * scales[node.input[0]], np.int32)
        node.input[:] = [f"{name}/dq" if name in scales else name for name in node.input]
        nodes.append(node)
        for name in filter(rounded.__contains__, node.output):
            round_trip(name)

    used = {name for node in nodes for name in node.input}
    tensors = [
        numpy_helper.from_array(value, name) for name, value in constants.items() if name in used
    ]
    between = [value for value in graph.value_info if value.name not in constants]
    twins = [
        onnx.ValueInfoProto(name=f"{v.name}/dq", type=v.type) for v in between if v.name in scales
    ]
    graph.CopyFrom(
        helper.make_graph(
            nodes, graph.name, graph.input, graph.output, tensors, value_info=between + twins
        )
    )
    return model


def _convolutions(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """The hidden ones. Those that give scores or boxes stay exact, and so do those that read
    pixels, which have too few channels for integer kernels to gain."""
    shapes = {tensor.name: tensor.dims for tensor in graph.initializer}
    hidden = {
        name
        for node in graph.node
        if node.op_type in ("Relu", "Add", "Resize")
        for name in node.input
    }
    return [
        node
        for node in graph.node
        if node.op_type == "Conv" and node.output[0] in hidden and node.input[1] in shapes
        and np.prod(shapes[node.input[1]][1:]) >= 16 and shapes[node.input[1]][1] > 3
    ]  # fmt: skip


def _past_pooled_stem(graph: onnx.GraphProto, layers: list[onnx.NodeProto]) -> list[onnx.NodeProto]:
    """`layers`, less those that read a pooled stem. Symmetric INT8 leaves it only seven bits, and
    that can make two thirds of a whole network's error."""
    pooled = {node.output[0] for node in graph.node if node.op_type == "MaxPool"}
    stem = pooled & {node.input[0] for node in layers[:1]}
    return [node for node in layers if node.input[0] not in stem]


def _activations(graph: onnx.GraphProto, layers: list[onnx.NodeProto]) -> list[str]:
    """What the convolutions `layers` read and write; after the ReLU where one follows.

    The terms of a pyramid's sums are added, or it would turn to floats and back at every level.
    """
    rectified = {node.input[0]: node.output[0] for node in graph.node if node.op_type == "Relu"}
    pairs = [(n.input[0], rectified.get(n.output[0], n.output[0])) for n in layers]
    names = [name for pair in pairs for name in pair]
    for node in reversed(graph.node):
        if node.op_type in ("Add", "Resize") and node.output[0] in names:
            names += node.input[: 2 if node.op_type == "Add" else 1]
    inner = {name for node in graph.node for name in node.output}
    return [name for name in dict.fromkeys(names) if name in inner]
