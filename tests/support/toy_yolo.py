"""A tiny model for `rsrt import`."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper


def ultralytics_like(path, end_to_end, side=64, **notes):
    """Laid out as such an export is: it reports each bright 16 px cell of a tile."""
    ys, xs = np.mgrid[8:side:16, 8:side:16].reshape(2, 1, 1, -1).astype(np.float32)
    zero = np.zeros_like(xs)
    before = (
        [xs - 8, ys - 8, xs + 8, ys + 8] if end_to_end else [xs, ys, zero + 16, zero + 16, zero]
    )
    after = zero + 1 if end_to_end else zero[:, :0]
    constants = {"before": np.hstack(before), "after": after, "shape": np.array([1, 1, xs.size])}
    nodes = [
        helper.make_node("ReduceMean", ["images"], ["grey"], axes=[1]),
        helper.make_node(
            "AveragePool", ["grey"], ["cells"], kernel_shape=[16, 16], strides=[16, 16]
        ),
        helper.make_node("Reshape", ["cells", "shape"], ["scores"]),
        helper.make_node("Concat", ["before", "scores", "after"], ["grid"], axis=1),
        helper.make_node(
            "Transpose", ["grid"], ["output0"], perm=[0, 2, 1] if end_to_end else [0, 1, 2]
        ),
    ]
    graph = helper.make_graph(
        nodes,
        "main",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, [1, 3, side, side])],
        [helper.make_tensor_value_info("output0", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {"task": "detect", "names": "{0: 'cat', 1: 'тент'}", **notes})
    onnx.save(model, path)
    return path
