"""Rewrites that change no value, but keep an INT8 graph on ONNX Runtime's fast kernels."""

import numpy as np
import onnx

from rsrt.graphs.editing import setting
from rsrt.utils.arrays import Array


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


def pools_floats(node: onnx.NodeProto) -> bool:
    """Such a node needs an idle ReLU before its output is quantised.

    Else the runtime quantises first, and pools integers a hundred times more slowly.
    """
    return node.op_type == "MaxPool" and not node.input[0].endswith("/dq")
