"""One ordinary ONNX file gives the boxes that rsrt does."""

import json
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import onnx
import openvino
import pytest
from helpers import assert_one_line, blobs, python, run
from plain_onnx import exported, outputs_of
from toy_data import RENDERERS
from toy_yolo import ultralytics_like

import rsrt
from rsrt.export.standalone.contrast import normalised
from rsrt.graphs.builder import Builder, spec_of
from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import iou
from rsrt.runtime.preprocess.view import View
from rsrt.training.catalog import terms_of
from rsrt.training.config import read_config

NETWORKS = [name for name in bundled_names() if find_bundle(name).roles]
FEW = "--max-objects", 256


def picture_for(name):
    pixels = np.atleast_3d(RENDERERS[name](0)[0])
    bands = 1 if find_bundle(name).spec.sensor == "sar" else 3
    return np.ascontiguousarray(np.broadcast_to(pixels[..., :bands], (*pixels.shape[:2], bands)))


def size_of(pixels):
    return "--size", f"{pixels.shape[1]}x{pixels.shape[0]}"


def sure(outputs, n=0, least=0.5):
    return outputs["boxes"][n][outputs["scores"][n] > least]


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """An imported model of 64 px tiles, which reports each bright cell of 16 px."""
    folder = tmp_path_factory.mktemp("toy")
    model = ultralytics_like(folder / "best.onnx", license="AGPL-3.0")
    assert run("import", model, "--out", folder / "best.rsrt", "--overlap", 16).code == 0
    return folder / "best.rsrt"


@pytest.mark.parametrize("name", NETWORKS)
def test_each_network_is_one_static_standard_graph_that_finds_what_rsrt_does(name, tmp_path):
    pixels, spec = picture_for(name), find_bundle(name).spec
    path = exported(name, tmp_path / "a.onnx", *size_of(pixels), *FEW)
    onnx.checker.check_model(model := onnx.load(path), full_check=True)
    assert {node.domain for node in model.graph.node} == {""}
    follow_the_data = {"If", "Loop", "Scan", "NonZero", "NonMaxSuppression"}
    assert not follow_the_data & {node.op_type for node in model.graph.node}

    notes = {own.key: json.loads(own.value) for own in model.metadata_props}
    of_data = {k: v for k, v in notes.pop("terms").items() if "ImageNet" not in k}
    assert of_data == terms_of(read_config(name).shipped) != {}
    assert notes == {"classes": list(spec.classes), "gsd": spec.gsd, "threshold": spec.min_score}

    outputs, result = (
        outputs_of(path, pixels[None]),
        rsrt.load(name).detect(pixels, gsd=spec.gsd, min_score=0.1),
    )
    oriented = "corners" in result.to_dict()["detections"][0]
    rows, count = outputs["scores"].shape[1], outputs["count"][0]
    assert {own.name: spec_of(own.type) for own in (*model.graph.input, *model.graph.output)} == {
        "image": ("uint8", [1, *pixels.shape]),
        "boxes": ("float32", [1, rows, 4]),
        "scores": ("float32", [1, rows]),
        "labels": ("int32", [1, rows]),
        "count": ("int32", [1]),
    } | ({"corners": ("float32", [1, rows, 4, 2])} if oriented else {})
    assert (np.diff(outputs["scores"][0]) <= 0).all() and outputs["scores"][0, count - 1] > 0
    assert not any(own[0, count:].any() for own in outputs.values() if own.ndim > 1)

    clear = (1 + spec.min_score) / 2
    pairs = [
        (sure(outputs, least=clear), result.boxes),
        (result.boxes[result.scores > clear], sure(outputs, least=0.1)),
    ]
    for boxes, others in pairs:
        assert len(boxes) and iou(boxes[:, None], others).max(axis=1).min() > 0.7

    on_openvino = openvino.compile_model(path, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})
    theirs = sure(on_openvino(pixels[None]), least=0.1)
    assert iou(sure(outputs, least=clear)[:, None], theirs).max(axis=1).min() > 0.7


@pytest.mark.skipif(not find_spec("tensorrt_rtx_bindings"), reason="needs the dev extra")
@pytest.mark.parametrize("precision", ["fp16", "int8"])
@pytest.mark.parametrize("name", NETWORKS)
def test_tensorrt_rtx_builds_each_whole_file(name, precision, tmp_path):
    path = exported(name, tmp_path / "a.onnx", *(["--precision", "fp16"] * (precision == "fp16")))
    kinds = {own.data_type for own in onnx.load(path).graph.initializer}
    assert getattr(onnx.TensorProto, {"fp16": "FLOAT16", "int8": "INT8"}[precision]) in kinds
    assert_builds(path)


@pytest.mark.skipif(not find_spec("tensorrt_rtx_bindings"), reason="needs the dev extra")
def test_tensorrt_rtx_builds_several_tiles_and_scales_of_planar_pictures(toy, tmp_path):
    bundle = read_bundle(toy)
    replace(bundle, spec=replace(bundle.spec, scales=(1, 2))).save(tmp_path / "a.rsrt")
    flags = "--size", "112x64", "--batch", 2, "--planar"
    assert_builds(exported(tmp_path / "a.rsrt", tmp_path / "a.onnx", *flags))


def assert_builds(path):
    command = [sys.executable, find_spec("tensorrt_probes").origin, "build", path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_object_of_a_batch_of_wide_pictures_is_reported_once(toy, tmp_path):
    boxes = [[[left, top, left + 16, top + 16] for left in range(0, 160, 32) for top in (16, 48)]]
    boxes += [[[48, 96, 64, 112], [144, 0, 160, 16]], []]
    images = np.stack([blobs((160, 112), *own) for own in boxes])[..., None].repeat(3, axis=3)
    flags = *size_of(images[0]), "--batch", 3
    outputs = outputs_of(exported(toy, tmp_path / "a.onnx", *flags), images)
    assert [sorted(sure(outputs, n).round().tolist()) for n in range(3)] == boxes

    planes = np.float32(images.transpose(0, 3, 1, 2))
    planar = outputs_of(exported(toy, tmp_path / "b.onnx", *flags, "--planar"), planes)
    assert all(np.array_equal(planar[name], own) for name, own in outputs.items())
    assert "AGPL-3.0" in str(onnx.load(tmp_path / "a.onnx").metadata_props)


def test_nothing_is_reported_in_the_padding_of_a_small_picture(toy, tmp_path):
    image = blobs((48, 32), (32, 16, 48, 32))[None, ..., None].repeat(3, axis=3)
    outputs = outputs_of(exported(toy, tmp_path / "a.onnx", "--size", "48x32"), image)
    assert outputs["count"] == [6] and sure(outputs).round().tolist() == [[32, 16, 48, 32]]


def test_a_long_object_is_found_at_a_coarser_scale(toy, tmp_path):
    bundle = read_bundle(toy)
    replace(bundle, spec=replace(bundle.spec, scales=(1, 2))).save(tmp_path / "a.rsrt")
    image = blobs((128, 64), (64, 32, 96, 64))[None, ..., None].repeat(3, axis=3)
    path = exported(tmp_path / "a.rsrt", tmp_path / "a.onnx", "--size", "128x64")
    assert [64, 32, 96, 64] in sure(outputs_of(path, image)).round().tolist()


@pytest.mark.parametrize("name", ["hemcnn", "aircraft", "mabn"])
def test_contrast_is_normalised_as_the_runtime_does(name, tmp_path):
    spec, pixels = find_bundle(name).spec, picture_for(name)[:-37, :-21]
    pixels = pixels[..., : spec.bands] // 2 + 20
    pixels[:90, :150], pixels[-60:, -100:] = 0, pixels[-60:, -100:] // 8 + 190  # nodata and cloud
    graph, radar = Builder(), spec.sensor == "sar"
    planes = np.float32(pixels.transpose(2, 0, 1)[None])
    shown = normalised(graph.input("image", "float32", planes.shape), radar)
    ours = outputs_of(graph.model({"shown": shown}).SerializeToString(), planes)["shown"]
    with SceneSource(pixels, sar_scale="amplitude" if radar else "none").open() as scene:
        theirs = View(scene, (1, 1), spec.bands, "local").whole()
    errors = np.abs(ours[0].transpose(1, 2, 0) - theirs)
    assert errors.mean() < 0.5 and errors.max() <= 4 and np.abs(theirs - 1.0 * pixels).mean() > 10


def test_a_bundle_is_exported_without_pytorch(tmp_path):
    script = "import sys; sys.modules['torch'] = None; from rsrt.cli import main; main()"
    for out in ("a.onnx", "a.rsrt"):
        done = python(script, "export", "hemcnn", "--out", tmp_path / out)
        assert done.returncode == 0 and "inherit the terms" in done.stderr, done.stderr
    assert read_bundle(tmp_path / "a.rsrt").checksum == find_bundle("hemcnn").checksum


@pytest.mark.parametrize(
    ("arguments", "words", "code"),
    [
        (["gbvs"], "gbvs has no network", 1),
        (["hemcnn", "--size", "16"], "32 to 8192 px", 2),
        (["hemcnn", "--size", "640,480"], "WIDTHxHEIGHT", 2),
        (["hemcnn", "--size", "4000x3000"], "at most 64", 2),
        (["aircraft", "--batch", "1000000"], "at most 64", 2),
        (["aircraft", "--format", "trt"], "trtexec", 2),
        (["a.rsrt", "--precision", "fp16"], "is a bundle", 2),
        (["hemcnn", "--planar", "--out", "a.rsrt"], "for a .onnx --out", 2),
    ],
)
def test_what_no_file_can_be_gets_one_line(arguments, words, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_one_line(run("export", "--out", "a.onnx", *arguments), words, code=code)
    assert not list(tmp_path.iterdir())
