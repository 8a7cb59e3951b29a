"""TensorRT's lean bindings, with a builder and a runtime that need no GPU.

A plan is the graph itself. Its plugin nodes go through the registered plugins, and the rest to
ONNX Runtime.
"""

import ctypes
from types import SimpleNamespace

import numpy as np
import onnx
import tensorrt_lean_bindings as lean
from graph_cuts import cut_engine
from simulated_gpu import BuilderConfig, TensorRt

from rsrt.engines.base import Graph
from rsrt.engines.operators import OPERATORS, TensorSpec

BuilderFlag = TensorRt.BuilderFlag
NetworkDefinitionCreationFlag = TensorRt.NetworkDefinitionCreationFlag
_TYPES = {"float32": "FLOAT", "float16": "HALF", "int32": "INT32", "uint8": "UINT8"}


def __getattr__(name):
    return getattr(lean, name)


def Builder(logger):
    def build(network, config):
        logger.log(lean.ILogger.Severity.WARNING, "this GPU is a stub")
        return network.graph

    return SimpleNamespace(
        create_network=lambda flags: SimpleNamespace(),
        create_builder_config=BuilderConfig,
        build_serialized_network=build,
    )


def OnnxParser(network, logger):
    return SimpleNamespace(parse=lambda graph: setattr(network, "graph", graph) or True)


def Runtime(logger):
    return SimpleNamespace(deserialize_cuda_engine=_Engine)


def _data_type(dtype):
    return getattr(lean.DataType, _TYPES[np.dtype(dtype).name])


class _Engine:
    def __init__(self, plan):
        graph = onnx.load_from_string(plan).graph
        self.plan, self.inputs = plan, [value.name for value in graph.input]
        self.specs = {
            value.name: TensorSpec(
                onnx.helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type),
                [side.dim_value for side in value.type.tensor_type.shape.dim],
            )
            for value in (*graph.input, *graph.output)
        }
        self.num_io_tensors, self.get_tensor_name = len(self.specs), list(self.specs).__getitem__

    def get_tensor_shape(self, name):
        return self.specs[name].shape

    def get_tensor_dtype(self, name):
        return _data_type(self.specs[name].dtype)

    def get_tensor_mode(self, name):
        return lean.TensorIOMode.INPUT if name in self.inputs else lean.TensorIOMode.OUTPUT

    def create_execution_context(self):
        return _Context(self)


class _Context:
    def __init__(self, engine):
        self.engine, self.tensors, self.nodes = engine, {}, {}
        self.network = cut_engine(Graph(b"", engine.plan, ""), self._enqueue)

    def set_tensor_address(self, name, address):
        assert address % 16 == 0  # as the stub's allocations are
        dtype, shape = self.engine.specs[name]
        memory = (ctypes.c_byte * int(np.prod(shape) * dtype.itemsize)).from_address(address)
        self.tensors[name] = np.frombuffer(memory, dtype).reshape(shape)
        return True

    def execute_async_v3(self, stream):
        self.stream = stream
        values = self.network.run({name: self.tensors[name] for name in self.engine.inputs})
        for name, value in values.items():
            self.tensors[name][:] = value
        return True

    def _enqueue(self, operator, inputs, fields):
        """A node keeps its plugin and its buffers from run to run, as in a real context."""
        descs = [SimpleNamespace(type=_data_type(x.dtype), dims=x.shape) for x in inputs]
        node = operator, str(fields), *(x.shape for x in inputs)
        if node not in self.nodes:
            plugin = _create_plugin(operator, fields)
            room = plugin.get_workspace_size(
                [SimpleNamespace(desc=d, max=d.dims) for d in descs], []
            )
            given = [TensorSpec(x.dtype.name, x.shape) for x in inputs]
            made = OPERATORS[operator].outputs(given, fields)
            buffers = [np.empty(shape, dtype) for dtype, shape in (*given, *made, ("uint8", room))]
            self.nodes[node] = plugin, buffers
        plugin, buffers = self.nodes[node]
        for buffer, array in zip(buffers, inputs, strict=False):
            buffer[:] = array
        *addresses, workspace = (buffer.ctypes.data for buffer in buffers)
        count = len(inputs)
        plugin.enqueue(descs, [], addresses[:count], addresses[count:], workspace, self.stream)
        return [buffer.copy() for buffer in buffers[count:-1]]


def _create_plugin(operator, fields):
    creator = lean.get_plugin_registry().get_creator(operator, "1", "")
    given = [SimpleNamespace(name=f.name, data=[fields[f.name]]) for f in creator.field_names]
    return creator.create_plugin("a node", given, lean.TensorRTPhase.RUNTIME)
