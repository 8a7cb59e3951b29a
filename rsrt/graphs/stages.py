"""A detector's networks, each exported by itself, as parts of its whole graph."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import onnx
from onnx import helper, numpy_helper, shape_inference

from rsrt.engines.base import Graph
from rsrt.engines.ort import CpuEngine
from rsrt.graphs.builder import Tensor, spec_of
from rsrt.utils.arrays import Array

# Adds a network's nodes to the graph of its one input, and gives its outputs by name.
Stage: TypeAlias = Callable[[Tensor], Mapping[str, Tensor]]


def inlined(role: str, model: onnx.ModelProto) -> Stage:
    """`model` as a stage. It may be used several times, and on any number of samples."""

    def stage(pixels: Tensor) -> dict[str, Tensor]:
        graph, own = pixels.graph, onnx.GraphProto()
        resized = not 1 == pixels.shape[0] == spec_of(model.graph.input[0].type).shape[0]
        own.CopyFrom(_with_any_batch(model) if resized else _with_output_shapes(model))
        outputs = [value.name for value in own.output]
        shared = {tensor.name: f"{role}/{tensor.name}" for tensor in own.initializer}
        _rename(own, {**shared, own.input[0].name: pixels.name, "": ""}, graph.fresh_name())
        graph.initializers |= {tensor.name: tensor for tensor in own.initializer}
        graph.nodes += own.node
        del own.input[:]
        known = graph.adopt(own)
        results = [known[value.name] for value in own.output]
        if resized:
            results = [
                graph.tensor(x.dtype, (pixels.shape[0], *x.shape[1:]), x.name) for x in results
            ]
        return dict(zip(outputs, results, strict=True))

    return stage


def _rename(graph: onnx.GraphProto, fixed: Mapping[str, str], prefix: str) -> None:
    """Give each tensor its `fixed` name, or else the `prefix`. Nodes lose their names."""

    def renamed(name: str) -> str:
        return fixed.get(name, f"{prefix}/{name}")

    for values in (graph.input, graph.output, graph.value_info, graph.initializer):
        for value in values:
            value.name = renamed(value.name)
    for node in graph.node:
        node.input[:], node.output[:] = map(renamed, node.input), map(renamed, node.output)
        node.ClearField("name")
        for attribute in (own for own in node.attribute if own.HasField("g")):
            _rename(attribute.g, fixed, prefix)


def _with_output_shapes(model: onnx.ModelProto) -> onnx.GraphProto:
    """Its graph. A dynamic export does not state the shapes that it gives, so it is run once."""
    graph = model.graph
    if all(all(spec_of(value.type).shape or [None]) for value in graph.output):
        return graph
    blank = np.zeros(spec_of(graph.input[0].type).shape, np.uint8)
    given = CpuEngine(Graph(model.SerializeToString(), b"", ""), 1).run(
        {graph.input[0].name: blank}
    )
    for value in graph.output:
        kind = value.type.tensor_type.elem_type
        value.CopyFrom(helper.make_tensor_value_info(value.name, kind, given[value.name].shape))
    return graph


def _with_any_batch(model: onnx.ModelProto) -> onnx.GraphProto:
    """Its graph without the size of the batch that it was traced on, which Reshapes state, and
    constants that repeat one sample."""
    graph = shape_inference.infer_shapes(model).graph
    shapes = {value.name: spec_of(value.type).shape for value in (*graph.value_info, *graph.output)}
    constants = {tensor.name: tensor for tensor in graph.initializer}
    del graph.value_info[:]
    if (batch := spec_of(graph.input[0].type).shape[0]) is None:
        return graph

    def replace(node: onnx.NodeProto, place: int, value: Array) -> None:
        node.input[place] = f"{node.output[0]}/any batch"
        graph.initializer.append(numpy_helper.from_array(value, node.input[place]))

    for node in graph.node:
        shape = shapes.get(node.output[0], ())
        if node.op_type == "Reshape" and node.input[0] not in constants:
            # Samples stay in order in memory, so they lie along the first side that can hold them.
            axis = next(n for n, side in enumerate(shape) if side >= batch)
            replace(node, 1, np.array([*shape[:axis], -1, *shape[axis + 1 :]], np.int64))
        elif node.op_type == "Expand" and node.input[0] in constants:
            replace(node, 1, np.array([1, *shape[1:]], np.int64))
        elif node.op_type == "Add" and node.input[1] in constants:
            term = numpy_helper.to_array(constants[node.input[1]])
            replace(node, 1, term[:1] if term.ndim == len(shape) else term)
    return graph


def opset_of(model: onnx.ModelProto) -> int:
    return next(own.version for own in model.opset_import if own.domain in ("", "ai.onnx"))
