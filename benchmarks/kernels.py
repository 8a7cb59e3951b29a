"""rsrt's kernels against their alternatives, and its networks against the machine. One thread."""

import sys
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from common import arguments, in_turns, labelled, picture, table

import rsrt
from rsrt.engines import open_engine
from rsrt.engines.base import Graph
from rsrt.export.graphs.lowering import lower
from rsrt.export.graphs.operator_graphs import operator_graph
from rsrt.export.recipes import find_recipe
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles
from rsrt.runtime.ops import run_operator
from rsrt.runtime.ops.cff import RADII

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from graph_cuts import CutEngine
from references import filter2d_cff, matched_share, opencv_segments


def prefilters(data):
    scenes = [
        picture(i, 1)[..., 0] for i in labelled(data / "airports/val.json", "wide").images[:8]
    ]
    pairs = [(rsrt.line_segments(scene), opencv_segments(scene)) for scene in scenes]
    shares = np.mean([(matched_share(a, b), matched_share(b, a)) for a, b in pairs], axis=0)
    noise = np.random.default_rng(0).normal(128, 35, (1000, 1000)).clip(0, 255).astype(np.uint8)
    print(f"LSD matched each way: {shares.round(3)}; in noise: {len(rsrt.line_segments(noise))}")
    apron = picture(labelled(data / "airplanes/val.json", "airbus").images[0], 1)[
        ::2, ::2, 0
    ].copy()
    lsd = in_turns(
        lambda: list(map(rsrt.line_segments, scenes)),
        lambda: list(map(opencv_segments, scenes)),
        runs=5,
    )
    cff = in_turns(
        lambda: rsrt.circle_frequency(apron),
        lambda: [filter2d_cff(apron, int(r)) for r in RADII],
        runs=5,
    )
    rows = [("LSD, 600 px", *(ms / len(scenes) for ms in lsd)), ("CFF, 1280 px, three radii", *cff)]
    table(["kernel", "rsrt ms", "OpenCV ms", "ratio"], [(*row, row[2] / row[1]) for row in rows])


def operators():
    """Each plugin node of hemcnn, on the tensors that it meets in the drawn scene."""
    bundle, rows = find_bundle("hemcnn"), []

    def timed(operator, inputs, fields):
        fields = {name: value for name, value in fields.items() if not name.startswith("plugin_")}
        inputs = [x.astype(np.float32) if x.dtype == np.float16 else x for x in inputs]
        named = {f"input{n}": x for n, x in enumerate(inputs)}
        graph = lower(operator_graph(operator, named, fields)).SerializeToString()
        engine = open_engine("ort", Graph(graph, graph, ""), 1)
        rows.append(
            (
                operator,
                *in_turns(
                    lambda: run_operator(operator, inputs, fields), lambda: engine.run(named)
                ),
            )
        )
        return run_operator(operator, inputs, fields)

    recipe = find_recipe("hemcnn")
    tile = np.pad(probe_tiles(bundle.spec)[0], ((0, 8), (0, 8), (0, 0)))
    CutEngine(recipe.export(recipe.weights(None), "fp32").graph("network"), timed).run(
        {"image": tile[None]}
    )
    table(["operator", "Numba ms", "graph ms"], rows)


def traced(graph):
    """Its standard form, with the full batch that its other form states."""
    model = onnx.load_from_string(graph.standard)
    if graph.any_batch:
        model.graph.input[0].CopyFrom(onnx.load_from_string(graph.plugin).graph.input[0])
        for output in model.graph.output:
            output.type.tensor_type.ClearField("shape")
    return model


def multiply_adds(model):
    """Of the convolutions and matrix products."""
    graph = onnx.shape_inference.infer_shapes(model).graph
    shapes = {
        v.name: [d.dim_value for d in v.type.tensor_type.shape.dim]
        for v in (*graph.value_info, *graph.output)
    }
    shapes |= {tensor.name: list(tensor.dims) for tensor in graph.initializer}
    return sum(
        np.prod(shapes[node.output[0]]) * np.prod(shapes[node.input[1]][1:])
        for node in graph.node
        if node.op_type in ("Conv", "Gemm")
    )


def networks():
    product = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["": 18]>'
        "g (float[1024, 1024] a) => (float[1024, 1024] b) {b = MatMul(a, a)}"
    ).SerializeToString()
    multiplier = open_engine("ort", Graph(product, product, ""), 1)
    square, rows = {"a": np.ones((1024, 1024), np.float32)}, []
    for bundle in map(find_bundle, bundled_names()):
        for role in bundle.roles:
            graph = bundle.graph(role)
            (port,) = traced(graph).graph.input
            shape = [d.dim_value for d in port.type.tensor_type.shape.dim]
            inputs = {port.name: np.random.default_rng(0).integers(0, 256, shape, np.uint8)}
            engines = [open_engine(name, graph, 1) for name in ("ort", "openvino")]
            jobs = (lambda own=engine, inputs=inputs: own.run(inputs) for engine in engines)
            ort, openvino, matmul = in_turns(*jobs, lambda: multiplier.run(square))
            rate, peak = 2e-6 * multiply_adds(traced(graph)) / ort, 2e-6 * 1024**3 / matmul
            integer = b"QuantizeLinear" in graph.standard
            rows.append(
                (
                    f"{bundle.spec.name} {role}",
                    "INT8" if integer else "FP32",
                    ort,
                    openvino,
                    round(rate),
                    round(peak),
                    rate / peak,
                )
            )
    table(
        ["network", "in", "ort ms", "openvino ms", "ort Gop/s", "FP32 matmul GFLOP/s", "share"],
        rows,
    )


def dense_windows():
    recipe = find_recipe("mainside")
    network, image = (
        recipe.trained(recipe.weights(None)),
        torch.randint(256, (1, 300, 300, 3), dtype=torch.uint8),
    )
    patches = (
        image[0].unfold(0, 48, 4).unfold(1, 48, 4).flatten(0, 1).permute(0, 2, 3, 1).contiguous()
    )
    with torch.inference_mode():
        jobs = (
            lambda: network(image)[0],
            lambda: torch.cat([network(lot)[0] for lot in patches.split(128)]),
        )
        gap = (jobs[0]()[0].flatten(1).T - jobs[1]().flatten(1)).abs().max()
        dense, single = in_turns(*jobs, runs=3)
    print(f"mainside, {len(patches)} windows: dense {dense:.1f} ms, patch by patch {single:.0f} ms")
    print(f"ratio {single / dense:.1f}, largest difference {gap:.1e}")


if __name__ == "__main__":
    data = arguments(__doc__, data="the labelled imagery").parse_args().data
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    prefilters(data)
    operators()
    networks()
    dense_windows()
