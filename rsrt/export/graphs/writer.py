"""One network as its two graphs."""

import copy
import logging
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from rsrt.arrays import Array
from rsrt.engines.base import OPEN_BATCH
from rsrt.errors import DatasetError
from rsrt.export.graphs.eager import Part
from rsrt.export.graphs.lowering import IR_VERSION, OPSET, lower
from rsrt.export.graphs.parity import check_parity, probing_engine
from rsrt.export.graphs.quantisation import calibrate, quantise
from rsrt.export.graphs.rewrites import speed_up
from rsrt.runtime.bundles.bundle import graph_members


def write_graphs(
    role: str, part: Part, reference: Part, samples: Sequence[Mapping[str, Array]], precision: str
) -> dict[str, bytes]:
    """Bundle members for `part`, each checked against the unfolded `reference`.

    `samples` serve that check, and calibrate int8. fp16 applies to the plugin graph alone, since
    processors gain nothing from it.
    """
    rng = np.random.default_rng(0)
    noise = {name: rng.integers(0, 256, shape, np.uint8) for name, shape in part.inputs.items()}
    checks = [*samples[:6], noise]
    plugin = on_cpu = trace(part, noise)
    check_parity(plugin, reference, checks, "fp32")
    if precision == "fp16":
        plugin = trace(part._replace(module=copy.deepcopy(part.module).half()), noise)
        check_parity(plugin, reference, checks, "fp16")
    elif precision == "int8":
        if not samples:
            raise DatasetError(f"the calibration images give the {role} network nothing to do")
        ranges = calibrate(plugin, samples)
        on_cpu, plugin = (quantise(plugin, ranges, for_tensorrt) for for_tensorrt in (False, True))
        speed_up(on_cpu.graph, lambda watched: probing_engine(on_cpu, watched).run(noise))
        for graph in (on_cpu, plugin):
            check_parity(graph, reference, samples[:6], "int8")
    standard = lower(on_cpu)
    if part.any_batch:
        standard = _with_any_batch(standard)
    onnx.checker.check_model(standard)
    return graph_members(role, standard.SerializeToString(), plugin.SerializeToString())


def _with_any_batch(model: onnx.ModelProto) -> onnx.ModelProto:
    """A copy of `model`, each of whose Reshapes must keep the batch as its first axis."""
    graph = (model := copy.deepcopy(model)).graph
    shapes = {node.input[1] for node in graph.node if node.op_type == "Reshape"}
    for tensor in (own for own in graph.initializer if own.name in shapes):
        shape = np.array([-1, *numpy_helper.to_array(tensor)[1:]], np.int64)
        tensor.CopyFrom(numpy_helper.from_array(shape, tensor.name))
    for value in (*graph.input, *graph.output):
        value.type.tensor_type.shape.dim[0].dim_param = OPEN_BATCH
    graph.ClearField("value_info")
    return model


def trace(part: Part, sample: Mapping[str, Array]) -> onnx.ModelProto:
    """`part` as a static graph with plugin nodes."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        program = torch.onnx.export(
            part.module,
            tuple(torch.from_numpy(sample[name]) for name in part.inputs),
            input_names=list(part.inputs),
            output_names=part.outputs,
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    model.ir_version = IR_VERSION
    # The exporter's notes hold stack traces, and with them the paths of this machine.
    graph = model.graph
    values = [*graph.input, *graph.output, *graph.value_info, *graph.initializer]
    items: list[Any] = [model, graph, *graph.node, *values]
    for item in items:
        item.ClearField("metadata_props")
        item.ClearField("doc_string")
    return model
