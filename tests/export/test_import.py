"""Users' own models: each kind of head, and each precision."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import onnx
import pytest
from helpers import (
    all_nodes,
    assert_one_line,
    blobs,
    python,
    run,
    run_json,
    utm,
    why_not,
    write_png,
    write_raster,
)
from oriented_shapes import assert_found_once, lorries
from toy_yolo import ANGLE, ultralytics_like

import rsrt
from rsrt.export import rewrites
from rsrt.export.ultralytics import graph, import_ultralytics, precision
from rsrt.graphs.partition import partition
from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.bundles.catalog import find_bundle

BOXES = [[16, 32, 32, 48], [48, 16, 64, 32], [128, 0, 144, 16]]
IMAGE = blobs((160, 64), *BOXES)
ORIENTED = lorries(*[(x + 8, y + 8, 16, 6, np.degrees(ANGLE)) for x, y, _, _ in BOXES])
# The toy model scores a cell by its brightness, which is 0.12 on the ground.
INFER = ["--min-score", 0.5, "--out", "-"]


@pytest.fixture
def scene(tmp_path):
    return write_png(tmp_path / "images" / "a.png", IMAGE)


def imported(folder, *flags, **toy):
    model, out = ultralytics_like(folder / "best.onnx", **toy), folder / "best.rsrt"
    done = run("import", model, "--out", out, "--overlap", 16, *flags)
    assert done.code == 0, done.err
    return out


def assert_finds_the_boxes(bundle, scene):
    found = run_json("infer", scene, "--model", bundle, *INFER)["detections"]
    assert sorted(d["box"] for d in found) == BOXES and {d["label"] for d in found} == {"тент"}
    assert [d["score"] for d in found] == pytest.approx([0.98] * 3, abs=0.08)


@pytest.mark.parametrize(
    "kind",
    ["raw", "end to end", "segment", "segment, end to end", "rt-detr", "rt-detr, older", "v5",
     "v5, segment"],
)  # fmt: skip
def test_each_upright_head_imports_and_is_tiled(kind, tmp_path, scene):
    assert_finds_the_boxes(bundle := imported(tmp_path, kind=kind), scene)
    assert b"output1" not in read_bundle(bundle).graph("network").standard


@pytest.mark.parametrize("kind", ["obb", "obb, end to end"])
def test_each_oriented_head_imports_and_is_tiled(kind, tmp_path):
    result = rsrt.load(imported(tmp_path, kind=kind)).detect(IMAGE, min_score=0.5)
    assert_found_once(result.corners, ORIENTED, 0.999)
    assert set(result.labels) == {"тент"}


def test_an_end_to_end_head_runs_on_openvino(tmp_path):
    if reason := why_not("openvino"):
        pytest.skip(reason)
    detector = rsrt.load(imported(tmp_path, kind="obb, end to end"), engine="openvino")
    assert_found_once(detector.detect(IMAGE, min_score=0.5).corners, ORIENTED, 0.999)


def test_oriented_detections_need_no_numba(tmp_path, scene):
    script = (
        "import sys, rsrt; found = rsrt.load(sys.argv[1]).detect(sys.argv[2], min_score=0.5)\n"
        "print(found.to_bytes('dota').count(b'\\n'), 'numba' in sys.modules)"
    )
    assert python(script, imported(tmp_path, kind="obb"), scene).stdout.split() == ["5", "False"]


def test_a_cluster_gives_the_same_oriented_detections(tmp_path):
    pytest.importorskip("distributed")
    large = np.tile(np.pad(IMAGE, ((0, 32), (0, 32)), "edge"), (5, 5))[:448, :928]
    scene = write_raster(tmp_path / "a.tif", large, tiled=True, **utm(1))
    command = ["infer", scene, "--model", imported(tmp_path, kind="obb"), *INFER]
    here, spread = run_json(*command), run_json(*command, "--cluster", "local", "--threads", 1)
    assert len(here["detections"]) > 50 and "heading" in here["detections"][0]
    assert spread["detections"] == here["detections"]


def test_anything_else_is_refused(tmp_path, scene):
    path, out = tmp_path / "best.onnx", tmp_path / "best.rsrt"
    for notes, words in (
        ({"task": "pose"}, "pose"),
        ({"task": "obb"}, "neither"),
        ({"names": "{0: 'one', 1: 'two', 2: 'three'}"}, "neither"),
        ({"kind": "end to end", "names": "{0: 'one'}"}, "neither"),
        ({"names": "print('hello')"}, "cannot be imported"),
    ):
        assert_one_line(run("import", ultralytics_like(path, **notes), "--out", out), words)
    assert_one_line(run("infer", scene, "--model", path), f"rsrt import {path}")
    path.write_bytes(find_bundle("hemcnn").graph("network").standard)
    assert_one_line(run("import", path, "--out", out), "Ultralytics")
    path.write_bytes(b"PK\3\4 a PyTorch file")
    assert_one_line(run("import", path, "--out", out), "not ONNX")
    assert not out.exists()


def weight_types(content):
    graph = onnx.load_from_string(content).graph
    kinds = {tensor.name: tensor.data_type for tensor in graph.initializer}
    convolutions = [node for node in all_nodes(graph) if node.op_type == "Conv"]
    return [onnx.TensorProto.DataType.Name(kinds.get(node.input[1], 0)) for node in convolutions]


def test_tensorrt_gets_fp16_features_unless_fp32_is_asked_for(tmp_path, scene):
    graphs = read_bundle(bundle := imported(tmp_path, gain=8)).graph("network")
    assert weight_types(graphs.plugin) == ["FLOAT", "FLOAT16", "FLOAT16", "FLOAT", "FLOAT"]
    assert set(weight_types(graphs.standard)) == {"FLOAT"}
    assert_finds_the_boxes(bundle, scene)
    graphs = read_bundle(imported(tmp_path, "--precision", "fp32", gain=8)).graph("network")
    assert set(weight_types(graphs.plugin)) == {"FLOAT"}


@pytest.mark.skipif(not find_spec("tensorrt_rtx_bindings"), reason="needs TensorRT's builder")
def test_tensorrt_builds_the_fp16_graph(tmp_path):
    content = read_bundle(imported(tmp_path, kind="obb", gain=8)).graph("network").plugin
    parts = [own for own in partition(onnx.load_from_string(content)) if hasattr(own, "graph")]
    for number, part in enumerate(parts):
        onnx.save(part, tmp_path / f"{number}.part")
    probes = Path(__file__).parents[1] / "support" / "tensorrt_probes.py"
    command = [sys.executable, probes, "build", *tmp_path.glob("*.part")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert len(done.stdout.splitlines()) == len(parts) > 2, done.stderr


def test_weights_beyond_fp16_are_refused_with_the_way_out(tmp_path):
    model = ultralytics_like(tmp_path / "best.onnx", gain=1e7)
    assert_one_line(run("import", model, "--out", tmp_path / "a.rsrt"), "--precision fp32")


@pytest.mark.parametrize("given", ["images", "images/a.png"])
def test_int8_is_quantised_checked_and_finds_the_same(tmp_path, scene, given):
    bundle = imported(tmp_path, "--precision", "int8", "--data", tmp_path / given, gain=8)
    assert_finds_the_boxes(bundle, scene)
    graphs = read_bundle(bundle).graph("network")
    assert b"QuantizeLinear" in graphs.standard and "FLOAT16" in weight_types(graphs.plugin)
    kinds = [node.op_type for node in all_nodes(onnx.load_from_string(graphs.standard).graph)]
    assert "Cast" not in kinds[: kinds.index("Conv")]
    assert read_bundle(bundle).card["int8"]["ap"] == 1


def test_an_export_of_an_old_opset_takes_int8(tmp_path, scene):
    model = onnx.load(path := ultralytics_like(tmp_path / "best.onnx", gain=8))
    model.opset_import[0].version = 12
    onnx.save(model, path)
    bundle = import_ultralytics(path, None, 16, "int8", scene)
    bundle.save(tmp_path / "a.rsrt")
    assert_finds_the_boxes(tmp_path / "a.rsrt", scene)


@pytest.mark.parametrize(("side", "overlap"), [(1024, 96), (640, 64), (128, 12)])
def test_the_default_overlap_wastes_no_stride(tmp_path, side, overlap):
    model = ultralytics_like(tmp_path / "best.onnx", side=side)
    assert import_ultralytics(model, None, None, "fp32").spec.overlap == overlap


def test_the_exact_rewrites_for_speed_change_nothing(tmp_path, monkeypatch):
    exact = onnx.load(ultralytics_like(tmp_path / "best.onnx", gain=8))
    graph.feed_pixels(exact.graph, 3, 64, 64)
    graph.prune(exact.graph)
    tile = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
    monkeypatch.setattr(rewrites, "_REWRITES", set(rewrites._REWRITES) - {rewrites.integer_stem})
    fast = precision.in_int8(exact, [tile])
    monkeypatch.setattr(precision, "speed_up", lambda graph, probe: None)
    plain = precision.in_int8(exact, [tile])
    assert "Resize" not in {node.op_type for node in fast.graph.node}
    assert "swapped" not in {node.output[0] for node in fast.graph.node}
    ours, theirs = (graph.run(model, tile, ["attended"]) for model in (fast, plain))
    assert all(ours[name] == pytest.approx(theirs[name], abs=1e-5) for name in theirs)


def test_int8_that_cannot_be_checked_or_fails_its_check_is_refused(tmp_path, scene, monkeypatch):
    model, out = ultralytics_like(tmp_path / "best.onnx", gain=8), tmp_path / "a.rsrt"
    command = ["import", model, "--out", out, "--precision", "int8"]
    assert_one_line(run(*command), "--data", code=2)
    bare = write_png(tmp_path / "bare.png", blobs((64, 64)))
    assert_one_line(run(*command, "--data", bare), "finds nothing")
    monkeypatch.setattr(precision, "SILU_FLOOR", -1e5)  # leaves no steps for the real values
    assert_one_line(run(*command, "--data", scene), "against FP32")
    assert not out.exists()
