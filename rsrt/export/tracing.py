"""One network as its two graphs."""

import copy
import logging
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
import torch

from rsrt.export.parity import check_parity, probing_engine
from rsrt.export.quantisation import calibrate, quantise
from rsrt.export.rewrites import speed_up
from rsrt.graphs.builder import IR_VERSION, OPSET
from rsrt.graphs.lowering import lower
from rsrt.training.eager import Part
from rsrt.utils.arrays import Array


def both_forms(
    part: Part, reference: Part, samples: Sequence[Mapping[str, Array]], precision: str
) -> tuple[onnx.ModelProto, onnx.ModelProto]:
    """The standard and the plugin graph of `part`, each checked against the unfolded `reference`.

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
        ranges = calibrate(plugin, samples)
        on_cpu, plugin = (quantise(plugin, ranges, for_tensorrt) for for_tensorrt in (False, True))
        speed_up(on_cpu.graph, lambda watched: probing_engine(on_cpu, watched).run(noise))
        for graph in (on_cpu, plugin):
            check_parity(graph, reference, samples[:6], "int8")
    standard = lower(on_cpu)
    onnx.checker.check_model(standard)
    return standard, plugin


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
