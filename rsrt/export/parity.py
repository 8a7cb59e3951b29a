"""Checking that an exported graph computes what its PyTorch network does.

Comparing final boxes alone would be both weak and fickle: an untrained network has none, and a
rounding error can swap two near ties. So every tensor that enters or leaves a plugin node is
compared, and PyTorch then goes on from the graph's values, which keeps their choices in step.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from rsrt.engines.base import Graph
from rsrt.engines.operators import DOMAIN
from rsrt.engines.ort import CpuEngine
from rsrt.graphs.lowering import lower
from rsrt.runtime.diagnostics.selftest import relative_error
from rsrt.training.eager import EagerEngine, Part
from rsrt.training.networks.nodes import Node
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError


def _typical_error(actual: Array, expected: Array) -> float:
    """For INT8, which clips the rare outlier on purpose."""
    size = max(float(np.linalg.norm(expected)), 1)
    return float(np.linalg.norm(actual.astype(float) - expected)) / size


# For each precision: how a tensor's relative error is measured, how those of the samples are summed
# up, and the most that this may be. In INT8 a nearly bare sample can differ much, and mean little.
_LIMITS: dict[
    str, tuple[Callable[[Array, Array], float], Callable[[list[float]], float], float]
] = {
    "fp32": (relative_error, np.max, 1e-3),
    "fp16": (relative_error, np.max, 3e-2),
    "int8": (_typical_error, np.mean, 0.3),
}


def check_parity(
    plugin_graph: onnx.ModelProto,
    reference: Part,
    samples: Sequence[Mapping[str, Array]],
    precision: str,
) -> None:
    """A ModelError unless all tensors agree as closely as `precision` allows."""
    nodes = [node for node in plugin_graph.graph.node if node.domain == DOMAIN]
    engine = probing_engine(plugin_graph, {name for n in nodes for name in (*n.input, *n.output)})
    measure, overall, tolerance = _LIMITS[precision]
    errors = [_replay(reference, own, engine.run(own), nodes, measure) for own in samples]
    for name in errors[0]:
        error = overall([own[name] for own in errors])
        if not error <= tolerance:
            raise ModelError(f"the export differs from PyTorch in {name}, by {error:.1%}")


def probing_engine(plugin_graph: onnx.ModelProto, watched: set[str]) -> CpuEngine:
    """Runs the graph in standard operators, and gives the `watched` inner tensors too."""
    probed = copy.deepcopy(plugin_graph)
    extra = watched - {output.name for output in probed.graph.output}
    probed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in sorted(extra))
    return CpuEngine(Graph(lower(probed).SerializeToString(), b"", ""), torch.get_num_threads())


def _replay(
    reference: Part,
    sample: Mapping[str, Array],
    values: dict[str, Array],
    nodes: list[onnx.NodeProto],
    measure: Callable[[Array, Array], float],
) -> dict[str, float]:
    """The error of each tensor, in the order that they are computed."""
    errors = {}
    turns = iter([names for node in nodes for names in (node.input, node.output)])

    def compare(name: str, expected: Array) -> Tensor:
        errors[name] = measure(values[name], expected)
        return torch.tensor(values[name].astype(expected.dtype))

    def follow(_: nn.Module, *tensors: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """The hook both before a node, on its inputs, and after it, on its outputs."""
        pairs = zip(next(turns), tensors[-1], strict=True)
        return tuple(compare(name, tensor.numpy()) for name, tensor in pairs)

    with ExitStack() as hooks:
        for module in reference.module.modules():
            if isinstance(module, Node):
                hooks.enter_context(module.register_forward_pre_hook(follow))
                hooks.enter_context(module.register_forward_hook(follow))
        for name, expected in EagerEngine(reference).run(sample).items():
            compare(name, expected)
    return errors
