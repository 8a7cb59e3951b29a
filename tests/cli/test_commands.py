"""The command line as users meet it."""

import json
import os
import pty
import subprocess
import sys

import cv2
import numpy as np
import pytest
from helpers import (
    assert_one_line,
    python,
    run,
    run_json,
    utm,
    working_engines,
    write_png,
    write_raster,
)
from toy_data import CLASS, write_toy_data

from rsrt.runtime.bundles.catalog import bundled_names
from rsrt.runtime.ops.boxes import iou


@pytest.fixture
def scene(airport, tmp_path):
    return write_png(tmp_path / "scene.png", airport[0])


def test_the_demo_says_that_it_is_synthetic_and_finds_its_airport(airport, tmp_path):
    done = run("demo", "--out", tmp_path)
    assert done.code == 0 and "synthetic" in done.err and "1 airport" in done.out
    (found,) = json.loads((tmp_path / "detections.json").read_text())["detections"]
    assert iou(np.array(found["box"]), airport[1]) > 0.6
    assert (cv2.imread(str(tmp_path / "detections.png"))[..., ::-1] != airport[0]).any()


def test_infer_needs_only_a_scene_and_says_what_it_guessed(scene):
    done = run("infer", scene)
    assert done.code == 0 and "1 airport" in done.out
    assert "hemcnn, aircraft, ships and tanks" in done.err and "--gsd" in done.err


@pytest.mark.parametrize(
    ("gsd", "models"),
    [
        (20, ["hemcnn"]),
        (10, ["hemcnn", "ships"]),
        (1, ["hemcnn", "aircraft", "ships", "tanks"]),
        (0.2, ["aircraft", "mainside", "ships", "tanks"]),
    ],
)
def test_auto_runs_the_models_that_suit_the_resolution(scene, gsd, models):
    result = run_json("infer", scene, "--gsd", gsd, "--out", "-")
    assert [model["name"] for model in result["models"]] == models


def test_a_scene_too_coarse_gets_a_message(scene):
    assert_one_line(run("infer", scene, "--gsd", 30, "--model", "aircraft"), "too coarse", "--gsd")


@pytest.mark.parametrize("size", [(1, 1), (7, 900), (609, 33)])
@pytest.mark.parametrize("model", bundled_names())
def test_any_size_runs_even_with_nothing_to_propose(size, model, tmp_path):
    scene = write_png(tmp_path / "flat.png", np.full(size, 90, np.uint8))
    assert run_json("infer", scene, "--model", model, "--out", "-")["detections"] == []


def test_inference_needs_nothing_from_the_train_extra(scene):
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "onnxscript", "sklearn", "safetensors", "distributed"]))
import rsrt, rsrt.cli
for name in sys.argv[2:]:
    rsrt.load(name).detect(sys.argv[1])
sys.argv[1:] = ["export", "hemcnn", "--precision", "fp16"]
rsrt.cli.main()
"""
    done = python(script, scene, *bundled_names())
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "[train]" in done.stderr


def test_a_plain_run_is_spared_slow_imports(airport, tmp_path):
    """A bare `np.unique` loads masked arrays, which take a fifteenth of the start-up."""
    script = "import sys, atexit, rsrt.cli; atexit.register(lambda: print(*sys.modules)); "
    wide = write_raster(tmp_path / "a.tif", np.tile(airport[0][:100], (1, 27, 1)), **utm(1))
    done = python(script + "rsrt.cli.main()", "infer", wide, "--out", tmp_path / "a.json")
    assert done.returncode == 0 and "onnxruntime" in done.stdout.split()
    assert not {"numpy.ma", "numba", "llvmlite", "onnx"} & set(done.stdout.split())


def test_a_folder_runs_whatever_its_names_and_one_bad_scene_stops_nothing(airport, tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    write_png(inbox / "aé roport.PNG", airport[0])
    write_png(inbox / "twin.png", airport[0])
    write_raster(inbox / "twin.tif", airport[0], **utm(20))
    (inbox / "broken.tif").write_text("no image")
    (inbox / "twin.tif.aux.xml").write_text("<PAMDataset/>")
    for inputs in ([inbox], sorted(inbox.iterdir())):
        done = run("infer", *inputs, "--out", out, "--model", "hemcnn")
        assert done.code == 1 and "1 of 4 scenes failed" in done.err and "broken.tif" in done.err
        assert sorted(path.name for path in out.glob("[!.]*")) == [
            "aé roport.json",
            "twin.png.json",
            "twin.tif.json",
        ]


def test_skip_existing_does_only_what_is_missing_or_has_changed(airport, tmp_path):
    scenes = [write_png(tmp_path / "in" / f"{name}.png", airport[0]) for name in "abc"]
    flags = "--out", (out := tmp_path / "out"), "--skip-existing", "--model", "hemcnn"
    assert run("infer", *scenes[:2], *flags).code == 0
    for name in "abc":
        (out / f"{name}.json").write_text("kept")
    write_png(scenes[1], airport[0][::-1])
    assert run("infer", *scenes, *flags).code == 0
    assert [(out / f"{name}.json").read_text() == "kept" for name in "abc"] == [True, False, False]


@pytest.mark.parametrize(
    "more",
    [
        ["--format", "pdf"], ["--out", "a.pdf"], ["--engine", "tpu"], ["--prefilter", "magic"],
        ["--gsd", "0"], ["--gsd", "nan"], ["--min-score", "2"], ["--bands", "red"],
        ["--sar-scale", "loud"], ["--deadline", "0"], ["--skip-existing"], ["--downlink", "900"],
        ["--downlink", "900", "--out", "a.json"], ["--downlink", "0", "--out", "a.zip"],
        ["--out", "scene.png"],
    ],
)  # fmt: skip
def test_wrong_usage_exits_2_and_writes_nothing(scene, more, monkeypatch):
    monkeypatch.chdir(scene.parent)
    before = scene.read_bytes()
    assert_one_line(run("infer", scene, *more), code=2)
    assert list(scene.parent.iterdir()) == [scene] and scene.read_bytes() == before


def test_a_terminal_gets_a_progress_bar_and_a_pipe_silence(scene):
    command = [sys.executable, "-m", "rsrt", "infer", scene, "--gsd", "40", "--out", "-"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    assert b"100%" in os.read(screen, 2**16) and json.loads(done.stdout)["gsd"] == 40


def test_models_lists_what_is_bundled():
    assert [model["name"] for model in run_json("models", "--json")] == bundled_names()
    assert all(name in run("models").out for name in bundled_names())


def test_eval_scores_and_plots(tmp_path):
    data = write_toy_data(tmp_path, "aircraft")
    command = ["eval", "aircraft", "--data", data, "--gsd", 1]
    assert_one_line(run(*command), "airplane", CLASS)
    figures = run_json(
        *command, "--classes", f"{CLASS}=airplane", "--json", "--plot", tmp_path / "pr.png"
    )
    assert figures["objects"] == 20 and min(figures[key] for key in ("ap", "f1", "recall")) > 0.9
    assert cv2.imread(str(tmp_path / "pr.png")).std() > 0


def test_bench_times_each_engine_beside_torch():
    engines = run_json("bench", "hemcnn", "--runs", 2, "--json")["engines"]
    assert set(engines) == {*working_engines(), "torch"}
    assert engines["ort"]["speedup"] == round(engines["torch"]["ms"] / engines["ort"]["ms"], 2)


def test_the_selftest_passes_every_model_on_every_working_engine():
    done = run("doctor", "--selftest")
    assert done.code == 0, done.out
    passed = {tuple(line.split()[:2]) for line in done.out.splitlines() if " pass " in line}
    assert passed >= {(name, engine) for name in bundled_names() for engine in working_engines()}


def test_doctor_names_the_clash_of_two_onnxruntimes(tmp_path, monkeypatch):
    (folder := tmp_path / "onnxruntime_gpu-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: onnxruntime-gpu\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "break each other" in run("doctor").out
