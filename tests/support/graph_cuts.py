"""Plugin graphs cut at their plugin nodes, since no engine here can run them whole."""

import numpy as np
import onnx
from onnx import helper

from rsrt.engines.operators import OPERATORS, POOLING
from rsrt.engines.trt.verification import find_fault
from rsrt.graphs.builder import spec_of
from rsrt.graphs.partition import PartitionedEngine
from rsrt.runtime.ops import run_operator


def node_fields(node):
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def cut_engine(graph, kernels):
    """Runs a plugin graph: its plugin nodes by `kernels`, and the rest by ONNX Runtime."""

    def run_node(node, inputs):
        fields = {key: node_fields(node)[key] for key in OPERATORS[node.op_type].fields}
        return kernels(node.op_type, [np.ascontiguousarray(x) for x in inputs], fields)

    return PartitionedEngine("cut", onnx.load_from_string(graph.plugin), run_node)


def numba_kernels(operator, inputs, fields):
    wide = [x.astype(np.float32) if x.dtype == np.float16 else x for x in inputs]
    outputs = run_operator(operator, wide, fields)
    return [x.astype(inputs[0].dtype) for x in outputs] if operator in POOLING else outputs


def fault_of(graph, kernels=numba_kernels, spoil=lambda outputs: outputs):
    """The verdict of a plan's probe on the plugin graph, whose outputs go through `spoil`."""
    declared, engine = onnx.load_from_string(graph.plugin).graph, cut_engine(graph, kernels)
    blanks = {value.name: np.zeros(*spec_of(value.type)[::-1]) for value in declared.input}
    return find_fault(graph, lambda inputs: spoil(engine.run(inputs)), blanks)
