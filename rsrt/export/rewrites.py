"""Rewrites of the steps that ONNX Runtime does slowly beside INT8 convolutions.

It keeps integers as [N, H, W, C], and cancels the Transposes that are written here against its own.
All are exact, but for the rounding of the first layer's weights.
"""

from collections.abc import Callable, Mapping

import numpy as np
import onnx
from onnx import helper

from rsrt.export.attention import attention_in_blocks
from rsrt.export.integer_stem import integer_stem
from rsrt.graphs.editing import Chain, Shapes, Wiring, replace_nodes, setting
from rsrt.graphs.lowering.pixels import TO_PIXELS, TO_PLANES
from rsrt.utils.arrays import Array

_SIZED = ("Conv", "DepthToSpace", "MatMul", "Resize")
_ROUNDING = b"round_prefer_floor"
_REPEATING = [(b"nearest", b"asymmetric", b"floor"), (b"nearest", b"half_pixel", _ROUNDING)]


def speed_up(graph: onnx.GraphProto, probe: Callable[[set[str]], Mapping[str, Array]]) -> None:
    """Rewrite a processor's Q/DQ graph. `probe` gives its inner tensors for any input."""
    sized = [node for node in graph.node if node.op_type in _SIZED]
    asked = {name: f"{name}/shape" for n in sized for name in (n.input[0], n.output[0])}
    graph.node.extend(helper.make_node("Shape", [name], [own]) for name, own in asked.items())
    answers = probe(set(asked.values()))
    shapes = {name: tuple(answers[own].tolist()) for name, own in asked.items()}
    wiring = Wiring(graph)
    nodes: list[onnx.NodeProto] = []
    for node in graph.node:
        tries = (rewrite(node, wiring, shapes) for rewrite in _REWRITES)
        nodes += next(filter(None, tries), [node])
    replace_nodes(graph, nodes)


def _repeat(node: onnx.NodeProto, wiring: Wiring, shapes: Shapes) -> list[onnx.NodeProto]:
    """A Resize that repeats each pixel, as Gathers that copy all its integer channels at once."""
    source = wiring.maker(node.input[0], "DequantizeLinear") if node.op_type == "Resize" else None
    if not source:
        return []
    before, after = shapes[node.input[0]], shapes[node.output[0]]
    grid = setting(node, "coordinate_transformation_mode", b"half_pixel")
    manner = setting(node, "mode", b"nearest"), grid, setting(node, "nearest_mode", _ROUNDING)
    times = after[-1] // before[-1]
    if manner not in _REPEATING or after != (*before[:2], times * before[-2], times * before[-1]):
        return []
    chain = Chain(wiring.graph, source.input[0], node.output[0]).then("Transpose", perm=TO_PIXELS)
    for axis in (2, 1):
        chain.then("Gather", np.arange(before[axis + 1], dtype=np.int64).repeat(times), axis=axis)
    chain.then("Transpose", perm=TO_PLANES)
    return chain.then("DequantizeLinear", *source.input[1:]).nodes()


def _stack_patches(node: onnx.NodeProto, wiring: Wiring, shapes: Shapes) -> list[onnx.NodeProto]:
    """A fully connected convolution on its batch as one tall image, to read its weights once."""
    conv, relu = wiring.quantised_by(node)
    source = wiring.maker(conv.input[0], "DequantizeLinear") if conv else None
    if not conv or not source or any(setting(conv, "pads", [])):
        return []
    (count, channels, *sides), after = shapes[conv.input[0]], shapes[conv.output[0]]
    if count == 1 or after[2:] != (1, 1) or sides[0] == 1:
        return []
    chain = Chain(wiring.graph, conv.input[0], node.output[0]).then("Transpose", perm=TO_PIXELS)
    chain.then("Reshape", [1, -1, sides[1], channels]).then("Transpose", perm=TO_PLANES)
    kept = {name: own for name in ("dilations", "group") if (own := setting(conv, name))}
    chain.round_trip(*source.input[1:]).then("Conv", *conv.input[1:], strides=sides, **kept)
    if relu:
        chain.then("Relu")
    chain.round_trip(*node.input[1:]).then("Transpose", perm=TO_PIXELS)
    chain.then("Reshape", [count, 1, 1, -1]).then("Transpose", perm=TO_PLANES)
    return chain.then("QuantizeLinear", *node.input[1:]).nodes()


def _last_layer(node: onnx.NodeProto, wiring: Wiring, shapes: Shapes) -> list[onnx.NodeProto]:
    """A float 1 x 1 convolution of integers as a matrix product, which spares reordering them."""
    source = wiring.maker(node.input[0], "DequantizeLinear") if node.op_type == "Conv" else None
    if not source or (weights := wiring.constant(node.input[1])) is None or len(node.input) < 3:
        return []
    before, after = shapes[node.input[0]], shapes[node.output[0]]
    if weights.shape[1:] != (before[1], 1, 1) or before[2:] != after[2:] or before[0] > 1:
        return []
    chain = Chain(wiring.graph, source.input[0], node.output[0]).then("Transpose", perm=TO_PIXELS)
    chain.then("Reshape", [-1, before[1]]).then("DequantizeLinear", *source.input[1:])
    bias = chain.beside("Reshape", node.input[2], [-1, 1])
    chain.last = chain.beside("Gemm", weights[..., 0, 0], chain.last, bias, transB=1)
    return chain.then("Reshape", list(after)).nodes()


def _shuffle(node: onnx.NodeProto, wiring: Wiring, shapes: Shapes) -> list[onnx.NodeProto]:
    """A pixel shuffle as two Transposes, each of which moves one axis and has a quick kernel."""
    if node.op_type != "DepthToSpace" or setting(node, "mode") != b"CRD":
        return []
    (*_, height, width), side = shapes[node.input[0]], setting(node, "blocksize")
    chain = Chain(wiring.graph, node.input[0], node.output[0])
    chain.then("Reshape", [-1, side, height * width]).then("Transpose", perm=[0, 2, 1])
    chain.then("Reshape", [-1, side, height, width * side]).then("Transpose", perm=[0, 2, 1, 3])
    return chain.then("Reshape", list(shapes[node.output[0]])).nodes()


_REWRITES = (integer_stem, attention_in_blocks, _repeat, _stack_patches, _last_layer, _shuffle)
