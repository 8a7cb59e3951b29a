"""Finding one's way in a graph, and replacing its nodes."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import onnx
from onnx import helper, numpy_helper

from rsrt.utils.arrays import Array

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]  # of tensors, by name


class Wiring:
    """Which node makes each tensor of a graph, and which read it."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self.graph = graph
        self._makers = {name: node for node in graph.node for name in node.output}
        self._constants = {tensor.name: tensor for tensor in graph.initializer}

    def maker(self, name: str, operator: str) -> onnx.NodeProto | None:
        node = self._makers.get(name)
        return node if node and node.op_type == operator else None

    def quantised_by(self, node: onnx.NodeProto) -> tuple[onnx.NodeProto | None, bool]:
        """The convolution, if any, whose result `node` quantises; and whether after a ReLU."""
        if node.op_type != "QuantizeLinear":
            return None, False
        relu = self.maker(node.input[0], "Relu")
        return self.maker((relu or node).input[0], "Conv"), bool(relu)

    def constant(self, name: str) -> Array | None:
        return numpy_helper.to_array(self._constants[name]) if name in self._constants else None


class Chain:
    """New nodes, each of which reads the one before. Their tensors are named after `result`."""

    def __init__(self, graph: onnx.GraphProto, source: str, result: str) -> None:
        self._graph, self._result, self.last = graph, result, source
        self._nodes: list[onnx.NodeProto] = []

    def then(self, operator: str, *more: str | Array | list[int], **settings: Any) -> "Chain":
        """`more` are its other inputs: tensors by name, or constants."""
        self.last = self.beside(operator, self.last, *more, **settings)
        return self

    def round_trip(self, *mapping: str | Array) -> "Chain":
        """To integers and back. Engines run what only moves values between two such in integers."""
        return self.then("QuantizeLinear", *mapping).then("DequantizeLinear", *mapping)

    def beside(self, operator: str, *inputs: str | Array | list[int], **settings: Any) -> str:
        """The output of a node that is off the chain."""
        output, names = f"{self._result}/{len(self._nodes)}", []
        for place, own in enumerate(inputs):
            names.append(own if isinstance(own, str) else f"{output}.{place}")
            if not isinstance(own, str):
                value = np.array(own, np.int64) if isinstance(own, list) else own
                self._graph.initializer.append(numpy_helper.from_array(value, names[-1]))
        self._nodes.append(helper.make_node(operator, names, [output], **settings))
        return output

    def nodes(self) -> list[onnx.NodeProto]:
        """All of them, the last of which gives `result`."""
        self._nodes[-1].output[0] = self._result
        return self._nodes


def setting(node: onnx.NodeProto, name: str, default: Any = None) -> Any:
    return next((helper.get_attribute_value(a) for a in node.attribute if a.name == name), default)


def replace_nodes(graph: onnx.GraphProto, nodes: Iterable[onnx.NodeProto]) -> None:
    """Make `graph` of those of `nodes` that its outputs need, and drop the unused constants."""
    needed, kept = {output.name for output in graph.output}, []
    for node in reversed(list(nodes)):
        if needed.intersection(node.output):
            needed.update(reads(node), node.output)
            kept.append(node)
    tensors = [tensor for tensor in graph.initializer if tensor.name in needed]
    between = [value for value in graph.value_info if value.name in needed]
    graph.CopyFrom(
        helper.make_graph(
            kept[::-1], graph.name, graph.input, graph.output, tensors, value_info=between
        )
    )


def reads(node: onnx.NodeProto) -> Iterable[str]:
    """Its inputs, and whatever the body of an If or a Loop takes from outside."""
    yield from filter(None, node.input)
    for body in (attribute.g for attribute in node.attribute):
        own = {value.name for value in (*body.input, *body.initializer)}
        own |= {name for inner in body.node for name in inner.output}
        yield from (name for inner in body.node for name in reads(inner) if name not in own)


def drop_idle_relus(graph: onnx.GraphProto) -> None:
    """Drop each ReLU between a convolution or a sum and bytes whose zero is 0, which clip anyway.

    ONNX Runtime does that itself, but up to 1.23 not in the body of a loop, where it then computes
    in floats or fails. JetPack 6 has no later one.
    """
    zeros = {
        own.name
        for own in graph.initializer
        if own.data_type == onnx.TensorProto.UINT8 and not numpy_helper.to_array(own).any()
    }

    def drop(body: onnx.GraphProto) -> None:
        wiring = Wiring(body)
        for node in body.node:
            if node.op_type == "QuantizeLinear" and node.input[-1] in zeros:
                relu = wiring.maker(node.input[0], "Relu")
                if relu and any(wiring.maker(relu.input[0], own) for own in ("Conv", "Add")):
                    node.input[0] = relu.input[0]
            for attribute in (own for own in node.attribute if own.HasField("g")):
                drop(attribute.g)
        replace_nodes(body, body.node)

    drop(graph)
