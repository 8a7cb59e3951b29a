"""PyTorch as an engine: for validation, as the reference for exports, and as the speed baseline."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from rsrt.engines.operators import TensorSpec
from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Architecture, whole_graph
from rsrt.graphs.forms import EagerForm
from rsrt.graphs.partition import PartitionedEngine
from rsrt.utils.arrays import Array


class Part(NamedTuple):
    """A module that is traced as one network."""

    module: nn.Module
    inputs: Mapping[str, tuple[int, ...]]  # their shapes; all are uint8
    outputs: tuple[str, ...]
    rough: bool = False  # it runs in bfloat16, as in training


class EagerEngine:
    name, on_gpu = "torch", False

    def __init__(self, part: Part) -> None:
        self.part = part

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        module, input_names, output_names, rough = self.part
        device = next(module.parameters()).device
        with torch.inference_mode(), torch.autocast(device.type, torch.bfloat16, rough):
            outputs = module(*(torch.from_numpy(inputs[name]).to(device) for name in input_names))
        return {name: x.numpy(force=True) for name, x in zip(output_names, outputs, strict=True)}


def whole_detector(
    architecture: Architecture,
    shape: Sequence[int],
    parts: Mapping[str, Part],
    seen: dict[str, list[Array]] | None = None,
) -> PartitionedEngine:
    """The detector's graph, with PyTorch running its networks. What each is given joins `seen`."""

    def answers(role: str, pixels: Array) -> dict[str, Array]:
        return EagerEngine(parts[role]).run(dict.fromkeys(parts[role].inputs, pixels))

    def stage(role: str, pixels: Tensor) -> dict[str, Tensor]:
        trial, rows = answers(role, np.zeros((1, *pixels.shape[1:]), np.uint8)), pixels.shape[0]
        specs = [
            TensorSpec(own.dtype.name, own.shape if rows == 1 else (rows, *own.shape[1:]))
            for own in trial.values()
        ]
        made = pixels.graph.declared(role, [pixels], specs, domain="torch")
        return dict(zip(trial, made, strict=True))

    def run(role: str, pixels: Array) -> list[Array]:
        if seen is not None:
            seen.setdefault(role, []).append(pixels)
        return list(answers(role, pixels).values())

    stages = {role: partial(stage, role) for role in parts}
    model = whole_graph(EagerForm(), architecture, shape, stages)
    return PartitionedEngine("torch", model, lambda node, inputs: run(node.op_type, *inputs))
