"""Rewrites that change no value, but keep an INT8 graph on ONNX Runtime's fast kernels."""

from collections.abc import Mapping, Sequence

import numpy as np
import onnx
from onnx import helper

from rsrt.arrays import Array
from rsrt.export.graphs.editing import setting


def repeats_cells(node: onnx.NodeProto) -> bool:
    return node.op_type == "Resize" and setting(node, "mode", b"nearest") == b"nearest"


def ungroup(node: onnx.NodeProto, constants: dict[str, Array]) -> None:
    """Make a convolution of two groups one of a single group, with zeros between the two.

    ONNX Runtime's fast integer kernel takes no groups, and is more than twice as fast.
    """
    for groups in node.attribute:
        if groups.name == "group" and groups.i == 2:
            first, second = np.split(constants[node.input[1]], 2)
            blocks = [np.hstack([first, 0 * first]), np.hstack([0 * second, second])]
            node.input[1] += "/whole"
            groups.i, constants[node.input[1]] = 1, np.vstack(blocks)


def as_gathers(
    resize: onnx.NodeProto, shapes: Mapping[str, Sequence[int]], constants: dict[str, Array]
) -> list[onnx.NodeProto]:
    """A `resize` of a quantised tensor, as gathers with channels last: several times faster."""
    source, name = resize.input[0], resize.output[0]
    before, after, step = shapes[source], shapes[name], f"{name}/0"
    nodes = [helper.make_node("Transpose", [f"{source}/q"], [step], perm=(0, 2, 3, 1))]
    for axis in (2, 1):
        cells = f"{name}/cells{axis}"
        constants[cells] = np.arange(after[axis + 1]) * before[axis + 1] // after[axis + 1]
        nodes.append(helper.make_node("Gather", [step, cells], [f"{name}/{axis}"], axis=axis))
        step = f"{name}/{axis}"
    nodes.append(helper.make_node("Transpose", [step], [f"{name}/q"], perm=(0, 3, 1, 2)))
    inputs = [f"{name}/q", f"{source}/scale", f"{source}/zero"]
    return [*nodes, helper.make_node("DequantizeLinear", inputs, [f"{name}/dq"])]


def pools_floats(node: onnx.NodeProto) -> bool:
    """Such a node needs an idle ReLU before its output is quantised.

    Else the runtime quantises first, and pools integers a hundred times more slowly.
    """
    return node.op_type == "MaxPool" and not node.input[0].endswith("/dq")
