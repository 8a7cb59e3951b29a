"""The steps of a network that become TensorRT plugin nodes."""

from typing import Any

import torch
from torch import Tensor, nn

from rsrt.engines.operators import DOMAIN, OPERATORS, VERSION, TensorSpec
from rsrt.runtime.ops import run_operator


class Node(nn.Module):
    """One of rsrt's operators. In PyTorch it runs on the CPU; on export it is one ONNX node."""

    def __init__(self, operator: str, **fields: Any) -> None:
        super().__init__()
        self.operator = operator
        self.fields = {
            name: kind(fields[name]) for name, kind in OPERATORS[operator].fields.items()
        }

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        if not torch.onnx.is_in_onnx_export():
            exact = (x.float() if x.dtype == torch.bfloat16 else x for x in inputs)
            arrays = run_operator(self.operator, [x.numpy(force=True) for x in exact], self.fields)
            return tuple(torch.from_numpy(x).to(inputs[0].device) for x in arrays)
        specs = [TensorSpec(str(x.dtype).removeprefix("torch."), x.shape) for x in inputs]
        outputs = OPERATORS[self.operator].outputs(specs, self.fields)
        return tuple(
            torch.onnx.ops.symbolic_multi_out(
                f"{DOMAIN}::{self.operator}",
                inputs,
                {**self.fields, "plugin_version": VERSION, "plugin_namespace": ""},
                dtypes=[getattr(torch, spec.dtype) for spec in outputs],
                shapes=[spec.shape for spec in outputs],
                version=1,
            )
        )
