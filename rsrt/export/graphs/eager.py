"""PyTorch as an engine: for validation, as the reference for exports, and as the speed baseline."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import nn

from rsrt.arrays import Array


class Part(NamedTuple):
    """A module that becomes one graph."""

    module: nn.Module
    inputs: Mapping[str, tuple[int, ...]]  # their shapes; all are uint8
    outputs: tuple[str, ...]
    any_batch: bool = False  # whether a processor may be given fewer samples


class EagerEngine:
    name, any_batch = "torch", False  # so that what it logs suits every graph

    def __init__(self, part: Part) -> None:
        self._part = part
        self.log: list[Mapping[str, Array]] | None = None  # set a list to record the inputs

    def run(self, inputs: Mapping[str, Array], alone: bool = True) -> dict[str, Array]:
        module, input_names, output_names, _ = self._part
        if self.log is not None:
            self.log.append(inputs)
        device = next(module.parameters()).device
        with torch.inference_mode():
            outputs = module(*(torch.from_numpy(inputs[name]).to(device) for name in input_names))
        return {name: x.numpy(force=True) for name, x in zip(output_names, outputs, strict=True)}
