"""Sparing a detection head the rows of zeros that pad its proposals to a fixed number."""

from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

_ROW_BY_ROW = ("Transpose", "Reshape", "Gemm", "Relu")


def skip_padding(graph: onnx.GraphProto) -> None:
    """Let the hidden layers after ROI align see only the real rows, and one of the padding.

    That one's answer is then repeated, so every tensor after those layers stays as it was.
    """
    counts = {n.output[0]: n.output[1] for n in graph.node if n.op_type == "RsrtProposals"}
    aligning = [n for n in graph.node if n.op_type == "RsrtRoiAlign" and n.input[-1] in counts]
    for node in aligning:
        layers = _chain(graph, node.output[0])
        if [layer.op_type for layer in layers[:3]] == list(_ROW_BY_ROW[:3]):
            _bypass(graph, layers, counts[node.input[-1]])


def _chain(graph: onnx.GraphProto, name: str) -> list[onnx.NodeProto]:
    """The nodes through which alone the tensor `name` goes on."""
    readers = [node for node in graph.node if name in node.input]
    if len(readers) != 1 or readers[0].op_type not in _ROW_BY_ROW:
        return []
    return [readers[0], *_chain(graph, readers[0].output[0])]


def _bypass(graph: onnx.GraphProto, layers: list[onnx.NodeProto], count: str) -> None:
    pooled, hidden, flattening = layers[0].input[0], layers[-1].output[0], layers[1]
    inner = {layer.output[0] for layer in layers[:-1]}
    (rows,) = (
        v.type.tensor_type.shape.dim[0].dim_value for v in graph.value_info if v.name == hidden
    )
    for name, value in {"zero": [0], "one": [1], "flat": [0, -1], "rows": range(rows)}.items():
        graph.initializer.append(numpy_helper.from_array(np.array(value), f"{pooled}/{name}"))

    def node(operator: str, inputs: list[str], output: str, **fields: Any) -> onnx.NodeProto:
        own = [name if name in (pooled, count) else f"{pooled}/{name}" for name in inputs]
        return helper.make_node(operator, own, [output], **fields)

    layers[0].input[0], layers[-1].output[0] = f"{pooled}/real", f"{pooled}/answers"
    flattening.input[1] = f"{pooled}/flat"
    del flattening.attribute[:]  # so that a zero in the shape keeps that axis
    before = [
        node("Cast", [count], f"{pooled}/count", to=onnx.TensorProto.INT64),
        node("Add", ["count", "one"], f"{pooled}/stop"),
        node("Slice", [pooled, "zero", "stop"], f"{pooled}/real"),
        node("Min", ["rows", "count"], f"{pooled}/order"),
    ]
    first, last = (list(graph.node).index(layer) for layer in (layers[0], layers[-1]))
    graph.node.insert(last + 1, node("Gather", ["answers", "order"], hidden))
    for added in reversed(before):
        graph.node.insert(first, added)
    for value in [v for v in graph.value_info if v.name in inner]:
        graph.value_info.remove(value)
