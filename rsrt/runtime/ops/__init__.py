"""Numba kernels, and the CPU operators that graphs and GPU kernels are held to."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rsrt.utils.arrays import Array
from rsrt.utils.registry import Registry

_OPERATORS: Registry[Callable[..., Any]] = Registry(
    "operator",
    RsrtProposals="rsrt.runtime.ops.proposals:propose",
    RsrtRoiPool="rsrt.runtime.ops.roi_pool:roi_pool",
    RsrtRoiAlign="rsrt.runtime.ops.roi_align:roi_align",
    RsrtClassNms="rsrt.runtime.ops.nms:class_nms",
    RsrtTopK="rsrt.runtime.ops.selection:top_k",
    RsrtNms="rsrt.runtime.ops.selection:nms",
    RsrtRotatedNms="rsrt.runtime.ops.selection:rotated_nms",
    RsrtChips="rsrt.runtime.ops.chips:chips",
)


def run_operator(name: str, inputs: Sequence[Array], fields: Mapping[str, Any]) -> list[Array]:
    outputs = _OPERATORS[name](*inputs, **fields)
    return list(outputs) if isinstance(outputs, tuple) else [outputs]
