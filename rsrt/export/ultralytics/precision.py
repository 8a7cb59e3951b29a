"""FP16 and INT8 forms of an imported graph. Only its features change; boxes stay in FP32."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper, version_converter

from rsrt.engines.base import INPUT
from rsrt.export.rewrites import speed_up
from rsrt.export.ultralytics.graph import prune, run
from rsrt.runtime.diagnostics.selftest import relative_error
from rsrt.utils.arrays import Array

FP16_TOLERANCE = 0.03  # of a tensor's largest value
PER_CHANNEL_OPSET = 13  # the first whose Q/DQ nodes take a scale for each channel
SILU_FLOOR = -6.0  # below this a SiLU gives all but zero, so integers need not reach further

_JOINS = ("Add", "Concat", "Mul")  # all their inputs are features
_FILTERS = ("LeakyRelu", "MaxPool", "Relu", "Resize", "Sigmoid", "Slice", "Split")  # the first is


def feature_nodes(graph: onnx.GraphProto, after_stem: bool = False) -> set[int]:
    """The places of the FP32 convolutions that feed others, and of the plain steps between them.

    That leaves out attention, the last layers with all that turns them into boxes, and the first,
    which has too few channels to gain as it is. The steps `after_stem` may be taken or left.
    """
    weights = {t.name for t in graph.initializer if t.data_type == TensorProto.FLOAT}
    stem = [node for node in graph.node if node.op_type == "Conv"][:1]
    weights -= {node.input[1] for node in stem}
    made = {node.output[0] for node in stem if after_stem and weights}
    downstream = []
    for place, node in enumerate(graph.node):
        plain = node.op_type in _JOINS + _FILTERS and made.intersection(_features(node))
        if plain or (node.op_type == "Conv" and node.input[1] in weights):
            made.update(node.output)
            downstream.append((place, node))
    wanted: set[str] = set()
    chosen = set()
    for place, node in reversed(downstream):
        if wanted.intersection(node.output):
            chosen.add(place)
        if place in chosen or node.op_type == "Conv":
            wanted.update(_features(node))
    return chosen


def in_fp16(model: onnx.ModelProto, tile: Array) -> onnx.ModelProto | None:
    """`model` for TensorRT, checked on `tile`; None if it has no features in FP32."""
    if not (chosen := feature_nodes(model.graph)):
        return None
    half = onnx.ModelProto()
    half.CopyFrom(model)
    graph, nodes = half.graph, []
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    halved: set[str] = set()
    for place, node in enumerate(graph.node):
        if place not in chosen:
            nodes.append(node)
            continue
        for n, name in enumerate(node.input if node.op_type == "Conv" else _features(node)):
            if name not in halved and name in constants:
                values = numpy_helper.to_array(constants[name])
                with np.errstate(over="ignore"):  # the check below reports it
                    graph.initializer.append(
                        numpy_helper.from_array(values.astype(np.float16), f"{name}/half")
                    )
            elif name not in halved:
                nodes.append(_cast(name, f"{name}/half", TensorProto.FLOAT16))
            halved.add(name)
            node.input[n] = f"{name}/half"
        outputs = list(node.output)
        halved.update(outputs)
        node.output[:] = [f"{name}/half" for name in outputs]
        nodes += [node, *(_cast(f"{name}/half", name, TensorProto.FLOAT) for name in outputs)]
    graph.CopyFrom(
        helper.make_graph(nodes, graph.name, graph.input, graph.output, graph.initializer)
    )
    prune(graph)  # of the casts back to FP32, only those at the features' edge are read

    edge = [node.output[0] for node in graph.node if f"{node.output[0]}/half" in node.input]
    exact, rounded = run(model, tile, edge), run(half, tile, edge)
    for name in edge:
        if not relative_error(rounded[name], exact[name]) <= FP16_TOLERANCE:
            raise ValueError(f"FP16 changes {name} too much; use --precision fp32")
    return half


def in_int8(model: onnx.ModelProto, tiles: Sequence[Array]) -> onnx.ModelProto:
    """`model` in Q/DQ form for processors, calibrated on `tiles`."""
    from onnxruntime.quantization import QuantType, quantize_static

    named = onnx.ModelProto()
    named.CopyFrom(model)
    if any(not own.domain and own.version < PER_CHANNEL_OPSET for own in model.opset_import):
        named = version_converter.convert_version(named, PER_CHANNEL_OPSET)
    for place, node in enumerate(named.graph.node):  # the quantiser knows nodes by name
        node.name = f"{place}/{node.op_type}"
    nodes = [
        named.graph.node[place] for place in sorted(feature_nodes(named.graph, after_stem=True))
    ]
    if not nodes:
        raise ValueError("INT8 needs convolutions in FP32; export it without half or int8")
    gates = {node.output[0]: node.input[0] for node in nodes if node.op_type == "Sigmoid"}
    before_silu = {
        gates[name]
        for node in nodes
        for name in node.input
        if node.op_type == "Mul" and gates.get(name) in node.input
    }
    feeds = ({INPUT: tile[None]} for tile in tiles)
    floors = {name: [{"rmin": np.array(SILU_FLOOR, np.float32)}] for name in before_silu}
    with tempfile.TemporaryDirectory() as folder, _no_advice():
        source, target = Path(folder, "fp32.onnx"), Path(folder, "int8.onnx")
        onnx.save(named, source)
        quantize_static(
            source,
            target,
            SimpleNamespace(get_next=lambda: next(feeds, None)),
            op_types_to_quantize=sorted({node.op_type for node in nodes}),
            nodes_to_quantize=[node.name for node in nodes],
            activation_type=QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,  # weights of 7 bits, lest processors without VNNI overflow
            extra_options={"TensorQuantOverrides": floors},
        )
        quantised = onnx.load(target)
    speed_up(quantised.graph, lambda watched: run(quantised, tiles[0], watched))
    return quantised


def _features(node: onnx.NodeProto) -> Sequence[str]:
    return node.input[:] if node.op_type in _JOINS else node.input[:1]


def _cast(source: str, target: str, kind: int) -> onnx.NodeProto:
    return helper.make_node("Cast", [source], [target], to=kind)


@contextmanager
def _no_advice() -> Iterator[None]:
    """The quantiser logs hints for its own users, and sets up the root logger to do so."""
    root, sink = logging.getLogger(), logging.NullHandler()
    root.addHandler(sink)
    try:
        yield
    finally:
        root.removeHandler(sink)
