"""Tiny models for `rsrt import`, laid out as each kind of Ultralytics export is."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

ANGLE = 0.5  # radians, of the oriented ones, which are 16 by 6 px
MASKS = [0.9] * 32


def _layout(kind, x, y, side):
    """The values before and after the second class's score, whether they are rows, and notes."""
    middle, edges = [x, y, 16, 16], [x - 8, y - 8, x + 8, y + 8]
    fractions, detr = [value / side for value in middle], {"head": "RTDETRDecoder"}
    return {
        "raw": ([*middle, 0], [], False, {}),
        "end to end": (edges, [1], True, {}),
        "obb": ([x, y, 16, 6, 0], [ANGLE], False, {"task": "obb"}),
        "obb, end to end": ([x, y, 16, 6], [1, ANGLE], True, {"task": "obb"}),
        "segment": ([*middle, 0], MASKS, False, {"task": "segment"}),
        "segment, end to end": (edges, [1, *MASKS], True, {"task": "segment"}),
        "rt-detr": (fractions, [1], True, detr),
        "rt-detr, older": ([*fractions, 0], [], True, detr),
        # Here it is the objectness that varies.
        "v5": (middle, [0.2, 1], True, {"task": None}),
        "v5, segment": (middle, [0.2, 1, *MASKS], True, {"task": None, "names": "['cat', 'тент']"}),
    }[kind]


def ultralytics_like(path, end_to_end=False, side=64, kind=None, gain=None, **notes):
    """It reports each bright 16 px cell of a tile.

    With a `gain` it does so through convolutions, whose inner values are that large.
    """
    kind = kind or ("end to end" if end_to_end else "raw")
    ys, xs = np.mgrid[8:side:16, 8:side:16].reshape(2, 1, 1, -1).astype(np.float32)
    before, after, as_rows, own_notes = _layout(kind, xs, ys, side)
    constants = {
        name: np.hstack([xs[:, :0], *(np.zeros_like(xs) + value for value in values)])
        for name, values in (("before", before), ("after", after))
    }
    constants["shape"] = np.array([1, 1, xs.size])
    nodes = (
        _convolutions(constants, side, gain)
        if gain
        else [_node("ReduceMean", "images", "grey", axes=[1])]
    )
    nodes += [
        _node("AveragePool", "grey", "cells", kernel_shape=[16, 16], strides=[16, 16]),
        _node("Reshape", "cells shape", "scores"),
        _node("Concat", "before scores after", "grid", axis=1),
    ]
    if "end to end" in kind:  # it picks its rows, and only their first columns
        constants["picks"] = (
            np.arange(xs.size).repeat(len(before + after) + 1).reshape(1, xs.size, -1)
        )
        stop = constants["picks"].shape[2]
        constants |= {"start": np.array([0]), "stop": np.array([stop]), "axis": np.array([2])}
        nodes += [
            _node("Concat", "grid scores", "wider", axis=1),
            _node("Transpose", "wider", "rows", perm=[0, 2, 1]),
            _node("Slice", "rows start stop axis", "columns"),
            _node("GatherElements", "columns picks", "output0", axis=1),
        ]
    else:
        nodes.append(
            _node("Transpose", "grid", "output0", perm=[0, 2, 1] if as_rows else [0, 1, 2])
        )
    outputs = ["output0"]
    if "segment" in kind:
        nodes.append(_node("Concat", "cells " * len(MASKS), "output1", axis=1))
        outputs.append("output1")
    graph = helper.make_graph(
        nodes,
        "main",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, [1, 3, side, side])],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    notes = {"task": "detect", "names": "{0: 'cat', 1: 'тент'}", **own_notes, **notes}
    helper.set_model_props(model, {key: note for key, note in notes.items() if note})
    onnx.save(model, path)
    return path


def _node(operator, inputs, output, **settings):
    return helper.make_node(operator, inputs.split(), [output], **settings)


def _convolutions(constants, side, gain):
    """From `images` to `grey`, about their brightness, by way of the steps of a YOLO's trunk."""
    rng = np.random.default_rng(0)

    def mean(source, target, channels, size=1, scale=1):
        shape = (*channels[::-1], size, size)
        weights = rng.uniform(0.8, 1.2, shape) * scale / np.prod(shape[1:])
        constants[f"{target}.weight"] = weights.astype(np.float32)
        settings = {"kernel_shape": [size, size], "strides": [size, size]}
        return _node("Conv", f"{source} {target}.weight", target, **settings)

    constants |= {
        "twice": np.array([1, 1, 2, 2], np.float32),
        "none": np.zeros(0, np.float32),
        "tokens": np.array([1, 1, 8, -1]),
        "little": np.array(0.02, np.float32),
    }
    return [
        mean("images", "stem", (3, 8)),
        mean("stem", "fine", (8, 8), scale=gain),
        _node("Sigmoid", "fine", "gate"),
        _node("Mul", "fine gate", "silu"),
        mean("silu", "coarse", (8, 8), size=2),
        _node("Resize", "coarse none twice", "enlarged", mode="nearest"),
        _node("Concat", "silu enlarged", "both", axis=1),
        mean("both", "local", (16, 1), scale=1 / gain),
        mean("silu", "summary", (8, 8), size=8, scale=1 / gain),
        _node("Reshape", "summary tokens", "values"),
        _node("Transpose", "values", "queries", perm=[0, 1, 3, 2]),
        _node("MatMul", "queries values", "likeness"),
        _node("Softmax", "likeness", "attention", axis=-1),
        _node("Transpose", "attention", "swapped", perm=[0, 1, 3, 2]),
        _node("MatMul", "values swapped", "attended"),
        _node("ReduceMax", "attended", "context"),
        _node("Mul", "context little", "hint"),
        _node("Add", "local hint", "grey"),
    ]
