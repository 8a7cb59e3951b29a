"""Exports check themselves, and INT8 keeps the answers."""

import numpy as np
import onnx
import pytest
from helpers import all_nodes, assert_one_line, run
from toy_data import RENDERERS, write_toy_data

import rsrt
from rsrt.export.quantisation import calibrate
from rsrt.graphs.builder import spec_of
from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.ops.boxes import iou
from rsrt.training.networks.layers import Stem


def test_export_needs_no_arguments_and_writes_plain_onnx_from_tiles_to_boxes(
    airport, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert run("export", "hemcnn").code == 0
    content = read_bundle(tmp_path / "hemcnn.rsrt").graph("network").standard
    graph = onnx.load_from_string(content).graph
    assert {node.domain for node in all_nodes(graph)} == {""}
    assert "BatchNormalization" not in {node.op_type for node in all_nodes(graph)}
    assert {own.name: spec_of(own.type) for own in (*graph.input, *graph.output)} == {
        "image": ("uint8", [None, 608, 608, 3]),
        "boxes": ("float32", [None, limit := spec_of(graph.output[0].type).shape[1], 4]),
        "scores": ("float32", [None, limit]),
        "labels": ("int32", [None, limit]),
        "count": ("int32", [None]),
        "overflow": ("float32", [None]),
    }
    assert b"site-packages" not in content
    assert iou(rsrt.load("hemcnn.rsrt").detect(airport[0]).boxes, airport[1]) > 0.7


def test_an_export_that_differs_from_pytorch_fails(tmp_path, monkeypatch):
    def folded_wrongly(stem, folded=Stem.folded):
        layers = folded(stem)
        layers[0].bias.data += 0.2
        return layers

    monkeypatch.setattr(Stem, "folded", folded_wrongly)
    done = run("export", "aircraft", "--precision", "fp16", "--out", tmp_path / "a.rsrt")
    assert_one_line(done, "differs from PyTorch")
    assert not list(tmp_path.iterdir())


def test_int8_that_is_calibrated_wrongly_fails(tmp_path, monkeypatch):
    def too_narrow(*arguments):
        return {name: (low / 9, high / 9) for name, (low, high) in calibrate(*arguments).items()}

    monkeypatch.setattr("rsrt.export.tracing.calibrate", too_narrow)
    data, out = write_toy_data(tmp_path, "aircraft"), tmp_path / "a.rsrt"
    done = run("export", "aircraft", "--precision", "int8", "--data", data, "--out", out)
    assert_one_line(done, "differs from PyTorch")


@pytest.mark.parametrize("name", [name for name in bundled_names() if find_bundle(name).roles])
def test_int8_is_quantised_and_finds_the_same(name, tmp_path):
    data = write_toy_data(tmp_path, name, gsd=find_bundle(name).spec.gsd)
    out = tmp_path / "int8.rsrt"
    done = run("export", name, "--precision", "int8", "--data", data, "--out", out)
    assert done.code == 0, done.err
    bundle = read_bundle(out)
    graph = bundle.graph(bundle.roles[-1])
    assert b"QuantizeLinear" in graph.standard and b"QuantizeLinear" in graph.plugin
    pixels, objects = RENDERERS[name](0)
    found = rsrt.load(out).detect(pixels, gsd=bundle.spec.gsd)
    assert np.median(iou(objects.reshape(-1, 1, 4), found.boxes).max(axis=1)) > 0.5


def test_int8_without_images_and_a_preset_without_weights_are_refused(tmp_path):
    command = ["export", "hemcnn", "--out", tmp_path / "a.rsrt"]
    assert_one_line(run(*command, "--precision", "int8"), "--data", code=2)
    assert_one_line(run(*command, "--preset", "paper"), "rsrt train hemcnn --preset paper")
