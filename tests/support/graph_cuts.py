"""Plugin graphs cut at their plugin nodes, since no engine here can run them whole."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from rsrt.engines.base import Graph
from rsrt.engines.operators import DOMAIN, OPERATORS
from rsrt.engines.ort import CpuEngine
from rsrt.engines.trt.verification import find_fault
from rsrt.runtime.ops import run_operator


def cut(serialised):
    """In running order: each plugin node, and a standard model for each stretch between them."""
    model = onnx.load_from_string(serialised)
    graph, steps = model.graph, []
    types = {value.name: value for value in (*graph.input, *graph.value_info, *graph.output)}
    constants = {tensor.name: tensor for tensor in graph.initializer}

    def standard(nodes, later):
        made = [name for node in nodes for name in node.output]
        used = dict.fromkeys(
            name for node in nodes for name in node.input if name and name not in made
        )
        wanted = {name for node in later for name in node.input} | {
            out.name for out in graph.output
        }
        part = helper.make_graph(
            nodes,
            "part",
            [types[name] for name in used if name not in constants],
            [types[name] for name in made if name in wanted],
            [constants[name] for name in used if name in constants],
        )
        opsets = [opset for opset in model.opset_import if not opset.domain]
        return helper.make_model(part, ir_version=model.ir_version, opset_imports=opsets)

    start = 0
    for stop, node in enumerate([*graph.node, None]):
        if node is None or node.domain == DOMAIN:
            steps += [standard(graph.node[start:stop], graph.node[stop:])] if stop > start else []
            steps += [node] if node else []
            start = stop + 1
    return steps, {name: numpy_helper.to_array(tensor) for name, tensor in constants.items()}


def node_fields(node):
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


class CutEngine:
    """Runs a plugin graph: its plugin nodes by `kernels`, and the rest by ONNX Runtime."""

    name, any_batch = "cut", False

    def __init__(self, graph, kernels):
        self.kernels, (steps, self.constants) = kernels, cut(graph.plugin)
        self.outputs = [value.name for value in onnx.load_from_string(graph.plugin).graph.output]
        self.steps = [
            (step, None if isinstance(step, onnx.NodeProto) else self._engine(step))
            for step in steps
        ]

    def _engine(self, model):
        return CpuEngine(Graph(model.SerializeToString(), b"", ""), 2)

    def run(self, inputs, alone=True):
        values = self.constants | dict(inputs)
        for step, engine in self.steps:
            if engine:
                values |= engine.run({value.name: values[value.name] for value in step.graph.input})
            else:
                arrays = [np.ascontiguousarray(values[name]) for name in step.input]
                values |= zip(
                    step.output, self.kernels(step.op_type, arrays, node_fields(step)), strict=True
                )
        return {name: values[name] for name in self.outputs}


def numba_kernels(operator, inputs, fields):
    wide = [x.astype(np.float32) if x.dtype == np.float16 else x for x in inputs]
    outputs = run_operator(operator, wide, {key: fields[key] for key in OPERATORS[operator].fields})
    return [x.astype(inputs[0].dtype) for x in outputs] if "size" in fields else outputs


def fault_of(graph, kernels=numba_kernels, spoil=lambda outputs: outputs):
    """The verdict of a plan's probe on the plugin graph, whose outputs go through `spoil`."""
    declared, engine = onnx.load_from_string(graph.plugin).graph, CutEngine(graph, kernels)
    blanks = {
        value.name: np.zeros(
            [side.dim_value for side in value.type.tensor_type.shape.dim],
            helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type),
        )
        for value in declared.input
    }

    return find_fault(graph, lambda inputs: spoil(engine.run(inputs)), blanks)
