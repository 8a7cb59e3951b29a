"""The one-node graphs that `rsrt doctor --selftest` runs, and their inputs."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsrt.engines.base import Graph
from rsrt.engines.operators import OPERATORS, POOLING, TensorSpec
from rsrt.graphs.forms import EagerForm, Form, PluginForm
from rsrt.graphs.rows import padded
from rsrt.utils.arrays import Array


class Case(NamedTuple):
    operator: str
    inputs: Sequence[Array]
    fields: Mapping[str, Any]
    half: bool = False  # TensorRT takes the feature maps in FP16

    @property
    def feeds(self) -> dict[str, Array]:
        return {f"input{n}": array for n, array in enumerate(self.inputs)}

    def graph(self) -> Graph:
        """Its outputs are `output0` and so on, in full and in 32 bits."""
        standard = self._model(EagerForm(), "uint8" if self.operator == "RsrtChips" else "float32")
        plugin = self._model(PluginForm(), "float16" if self.half else "float32")
        return Graph(standard, plugin, hashlib.sha256(plugin).hexdigest())

    def _model(self, graph: Form, planes: str) -> bytes:
        """`planes` is the type that its images and feature maps take."""
        given = [graph.input(name, x.dtype.name, x.shape) for name, x in self.feeds.items()]
        typed = [x.astype(planes) if len(x.shape) == 4 else x for x in given]
        made = graph.operator(self.operator, *typed, **self.fields)
        wanted = OPERATORS[self.operator].outputs(
            [TensorSpec(x.dtype, x.shape) for x in given], self.fields
        )
        outputs = {
            f"output{n}": padded(x, made[1], shape[0]) if x.shape[0] is None else x.astype(dtype)
            for n, (x, (dtype, shape)) in enumerate(zip(made, wanted, strict=True))
        }
        return graph.model(outputs).SerializeToString()


def operator_cases() -> dict[str, Case]:
    rng = np.random.default_rng(0)

    def uniform(low: Any, high: Any, *shape: int) -> Array:
        return rng.uniform(low, high, shape).astype(np.float32)

    def boxes(count: int) -> Array:
        return np.hstack(
            [corners := uniform(-8, 110, count, 2), corners + uniform(4, 60, count, 2)]
        )

    fine, coarse = uniform(-2, 2, 1, 3, 16, 16), uniform(-2, 2, 1, 3, 8, 8)
    oriented = uniform((0, 0, 4, 4, -3), (120, 120, 60, 20, 3), 80, 5)
    frames = uniform((0, 0, 0.3, 0.3, -3), (32, 32, 2, 2, 3), 9, 5)
    nms, pooling = {"limit": 40, "iou": 0.4, "min_score": 0.1}, {"size": 3, "scale": 0.125}
    cases = [
        Case(
            "RsrtProposals",
            [uniform(0, 1, 400), uniform(-0.5, 0.5, 400, 4), boxes(400)],
            {"width": 128, "height": 128, "candidates": 150, **nms},
        ),
        Case("RsrtRoiPool", [fine, boxes(80)], pooling),
        Case("RsrtRoiAlign", [fine, coarse, boxes(80)], {**pooling, "samples": 2, "split": 32.0}),
        Case("RsrtClassNms", [boxes(80), uniform(0, 1, 80, 3), np.array([70], np.int32)], nms),
        Case("RsrtTopK", [uniform(0, 1, 400)], {"limit": 40, "min_score": 0.1}),
        Case("RsrtNms", [boxes(80), uniform(0, 1, 80)], nms),
        Case("RsrtRotatedNms", [oriented, uniform(0, 1, 80)], nms),
        Case("RsrtChips", [uniform(0, 255, 1, 32, 32, 3).round(), frames], {"size": 8}),
    ]
    halves = [case._replace(half=True) for case in cases if case.operator in POOLING]
    return {case.operator + "-fp16" * case.half: case for case in cases + halves}
