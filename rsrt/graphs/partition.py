"""Running a graph in parts: its standard nodes in ONNX Runtime, and the others by a function."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

import numpy as np
import onnx
from onnx import helper, numpy_helper

from rsrt.engines.base import Graph
from rsrt.engines.ort import CpuEngine
from rsrt.graphs.editing import reads
from rsrt.utils.arrays import Array

NodeRunner = Callable[[onnx.NodeProto, Sequence[Array]], Sequence[Array]]


def partition(model: onnx.ModelProto) -> list[onnx.NodeProto | onnx.ModelProto]:
    """In running order: each node of another domain, and a model of each stretch between them."""
    graph, done = model.graph, 0
    types = {value.name: value for value in (*graph.input, *graph.value_info, *graph.output)}
    constants = {tensor.name: tensor for tensor in graph.initializer}
    opsets = [opset for opset in model.opset_import if not opset.domain]
    steps: list[onnx.NodeProto | onnx.ModelProto] = []
    for foreign, run in groupby(graph.node, lambda node: bool(node.domain)):
        done += len(nodes := list(run))
        if foreign:
            steps += nodes
            continue
        made = dict.fromkeys(name for node in nodes for name in node.output)
        used = dict.fromkeys(name for node in nodes for name in reads(node) if name not in made)
        wanted = {name for node in graph.node[done:] for name in reads(node)}
        wanted |= {value.name for value in graph.output}
        part = helper.make_graph(
            nodes,
            "part",
            [types[name] for name in used if name not in constants],
            [types[name] for name in made if name in wanted],
            [constants[name] for name in used if name in constants],
        )
        steps.append(helper.make_model(part, ir_version=model.ir_version, opset_imports=opsets))
    return steps


class PartitionedEngine:
    """For a graph that takes one tile. It runs a batch a tile at a time."""

    on_gpu = False

    def __init__(self, name: str, model: onnx.ModelProto, run_node: NodeRunner) -> None:
        self.name, self._run_node, graph = name, run_node, model.graph
        self._outputs = [value.name for value in graph.output]
        self._rows = graph.input[0].type.tensor_type.shape.dim[0].dim_value
        self._steps = partition(model)
        self._engines = {
            n: CpuEngine(Graph(step.SerializeToString(), b"", ""), 1)
            for n, step in enumerate(self._steps)
            if isinstance(step, onnx.ModelProto)
        }
        given = {name for node in graph.node if node.domain for name in node.input}
        self._constants = {
            own.name: numpy_helper.to_array(own) for own in graph.initializer if own.name in given
        }

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        count = len(next(iter(inputs.values()))) // self._rows
        tiles = zip(*(np.split(array, count) for array in inputs.values()), strict=True)
        each = [self._run_one(dict(zip(inputs, own, strict=True))) for own in tiles]
        return {name: np.concatenate([own[name] for own in each]) for name in self._outputs}

    def _run_one(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        values = {**self._constants, **inputs}
        for n, step in enumerate(self._steps):
            if isinstance(step, onnx.ModelProto):
                values |= self._engines[n].run({x.name: values[x.name] for x in step.graph.input})
            else:
                made = self._run_node(step, [values[name] for name in step.input])
                values |= zip(step.output, made, strict=True)
        return {name: values[name] for name in self._outputs}
