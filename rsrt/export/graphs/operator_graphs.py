"""The one-node graphs that `rsrt doctor --selftest` runs.

After changing an operator, rewrite them with: python -m rsrt.export.graphs.operator_graphs
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import helper

from rsrt.arrays import Array
from rsrt.engines.operators import DOMAIN, OPERATORS, VERSION, TensorSpec
from rsrt.export.graphs.lowering import IR_VERSION, OPSET, lower
from rsrt.runtime.bundles.bundle import Bundle, array_members, graph_members
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.diagnostics.selftest import OPERATOR_GRAPHS


def operator_graph(
    operator: str, inputs: Mapping[str, Array], fields: Mapping[str, Any], half: bool = False
) -> onnx.ModelProto:
    """A plugin graph of one node. With `half`, feature maps are cast to FP16 around it."""
    nodes, names, specs = [], [], []
    for name, array in inputs.items():
        narrow = half and array.ndim == 4
        names.append(f"{name}_half" if narrow else name)
        specs.append(TensorSpec("float16" if narrow else array.dtype.name, array.shape))
        nodes += [
            helper.make_node("Cast", [name], names[-1:], to=onnx.TensorProto.FLOAT16)
        ] * narrow
    results = {f"result{n}": s for n, s in enumerate(OPERATORS[operator].outputs(specs, fields))}
    attributes: dict[str, Any] = {**fields, "plugin_version": VERSION, "plugin_namespace": ""}
    nodes.append(helper.make_node(operator, names, list(results), domain=DOMAIN, **attributes))
    outputs = []
    for n, (name, (dtype, shape)) in enumerate(results.items()):
        outputs.append(_value(f"output{n}", TensorSpec(dtype.replace("16", "32"), shape)))
        nodes.append(
            helper.make_node(
                "Cast", [name], [f"output{n}"], to=outputs[-1].type.tensor_type.elem_type
            )
        )
    given = [
        _value(name, TensorSpec(array.dtype.name, array.shape)) for name, array in inputs.items()
    ]
    inner = dict(zip(names, specs, strict=True)) | results
    between = [_value(name, spec) for name, spec in inner.items() if name not in inputs]
    return helper.make_model(
        helper.make_graph(nodes, operator, given, outputs, value_info=between),
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET), helper.make_opsetid(DOMAIN, 1)],
    )


def _value(name: str, spec: TensorSpec) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(
        name, helper.np_dtype_to_tensor_dtype(np.dtype(spec.dtype)), spec.shape
    )


def operator_bundle() -> Bundle:
    rng = np.random.default_rng(0)

    def boxes(count: int) -> Array:
        corners = rng.uniform(-8, 110, (count, 2))
        return np.hstack([corners, corners + rng.uniform(4, 60, (count, 2))])

    floats = {
        "scores": rng.random(400), "deltas": rng.normal(0, 0.3, (400, 4)), "anchors": boxes(400),
        "fine": rng.normal(size=(1, 3, 16, 16)), "coarse": rng.normal(size=(1, 3, 8, 8)),
        "boxes": boxes(80), "class_scores": rng.random((80, 3)),
    }  # fmt: skip
    arrays = {name: array.astype(np.float32) for name, array in floats.items()}
    arrays["count"] = np.array([70], np.int32)
    nms, pooling = {"limit": 40, "iou": 0.4, "min_score": 0.1}, {"size": 3, "scale": 0.125}
    cases: dict[str, tuple[list[str], dict[str, Any]]] = {
        "RsrtProposals": (
            ["scores", "deltas", "anchors"],
            {"width": 128, "height": 128, "candidates": 150, **nms},
        ),
        "RsrtRoiPool": (["fine", "boxes"], pooling),
        "RsrtRoiAlign": (["fine", "coarse", "boxes"], {**pooling, "samples": 2, "split": 32.0}),
        "RsrtClassNms": (["boxes", "class_scores", "count"], nms),
    }
    members, parameters = array_members(arrays), {}
    for operator, (names, fields) in cases.items():
        for half in (False, True)[: 1 + ("size" in fields)]:
            role, inputs = operator + "-fp16" * half, {name: arrays[name] for name in names}
            standard = lower(operator_graph(operator, inputs, fields))
            plugin = operator_graph(operator, inputs, fields, half)
            members |= graph_members(role, standard.SerializeToString(), plugin.SerializeToString())
            parameters[role] = {"operator": operator, "inputs": names, "fields": fields}
    return Bundle(ModelSpec("operators", "selftest", ("none",), 128, 0), members, parameters)


if __name__ == "__main__":
    operator_bundle().save(OPERATOR_GRAPHS)
