"""What earlier releases stored, by their own code, opens and finds what it found."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from graph_cuts import fault_of
from helpers import assert_one_line, blobs, run, run_json, write_png
from toy_data import RENDERERS, write_toy_data
from toy_yolo import ultralytics_like

from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.ops.boxes import iou
from rsrt.training.checkpoint import CHECKPOINT_FILE, load_checkpoint
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes import find_recipe
from rsrt.training.settings import group
from rsrt.training.trainer import Trainer

RELEASES = {1: "53f3b6a", 2: "4d6c3b6"}  # by the version of their formats
NETWORKS = ["aircraft", "hemcnn", "mabn", "mainside"]
GSDS = {"aircraft": 1, "hemcnn": 20, "mabn": 10, "mainside": 0.2}


class Release:
    def __init__(self, version, folder):
        command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASES[version], "rsrt"]
        done = shutil.which("git") and subprocess.run(command, capture_output=True)
        if not done or done.returncode:
            pytest.skip("needs the repository's history")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder)
        self.version, self.folder, self.models = version, folder, folder / "rsrt" / "models"

    def run(self, *arguments):
        command = [sys.executable, "-m", "rsrt", *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        done = subprocess.run(command, capture_output=True, cwd=self.folder, env=environment)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return Release(request.param, tmp_path_factory.mktemp("release"))


def assert_finds_the_same(release, bundle, scene, *flags):
    command = ["infer", scene, "--model", bundle, "--out", "-", *flags]
    then, now = json.loads(release.run(*command))["detections"], run_json(*command)["detections"]
    assert len(then) == len(now) > 0
    for old in then:
        new = max(now, key=lambda own: iou(np.array(own["box"]), np.array(old["box"])))
        assert iou(np.array(new["box"]), np.array(old["box"])) > 0.75 and new.keys() == old.keys()
        assert (new["label"], new["score"]) == (old["label"], pytest.approx(old["score"], abs=0.1))


@pytest.mark.parametrize("name", NETWORKS)
def test_a_released_bundle_becomes_one_graph_that_finds_the_same(release, name, tmp_path):
    path, scene = (
        release.models / f"{name}.rsrt",
        write_png(tmp_path / "a.png", RENDERERS[name]()[0]),
    )
    stored, bundle = path.read_bytes(), read_bundle(path)
    assert set(bundle.roles) <= {"network", "gate"} and fault_of(bundle.graph("network")) is None
    assert read_bundle(path).checksum == bundle.checksum and path.read_bytes() == stored
    assert_finds_the_same(release, path, scene, "--gsd", GSDS[name])


@pytest.mark.parametrize("name", NETWORKS)
def test_a_released_checkpoint_exports_and_finds_the_objects(release, name, tmp_path):
    weights, out = release.models / f"{name}.safetensors", tmp_path / "a.rsrt"
    done = run("export", name, "--weights", weights, "--precision", "fp32", "--out", out)
    assert done.code == 0, done.err
    pixels, objects = RENDERERS[name]()
    command = ["infer", write_png(tmp_path / "a.png", pixels), "--gsd", GSDS[name], "--out", "-"]
    boxes = np.array([own["box"] for own in run_json(*command, "--model", out)["detections"]])
    assert (iou(objects.reshape(-1, 1, 4), boxes).max(axis=1) > 0.5).mean() > 0.8


@pytest.mark.parametrize(
    ("release", "name", "more"),
    [
        *((version, name, []) for version in RELEASES for name in NETWORKS),
        (
            2,
            "aircraft",
            ["--weights", "bundled", "--set", "glance_width=48", "--set", "skim_width=8"],
        ),
    ],
    indirect=["release"],
)
def test_a_run_resumes_with_its_optimisers_state(release, name, more, tmp_path):
    out = tmp_path / "run"
    command = ["train", name, "--data", write_toy_data(tmp_path, name), "--out", out]
    release.run(*command, "--steps", 2, "--set", "batch=2", *more)
    stored, checkpoint = (
        safetensors.numpy.load_file(out / CHECKPOINT_FILE),
        load_checkpoint(out, name),
    )
    network = find_recipe(name, checkpoint.about.preset).build(checkpoint.about)
    trainer = Trainer(
        network, group(OptimiserSettings, checkpoint.about.settings), torch.device("cpu")
    )
    trainer.restore(checkpoint.weights, checkpoint.state)
    for n, slot in enumerate(("velocity", "exp_avg")):
        now = {own: state[slot] for own, state in trainer.optimisers[n].state.items()}
        then = [
            x for key, x in stored.items() if re.fullmatch(rf"state/optimiser{n}/\d+/{slot}", key)
        ]
        assert all(own.shape == state.shape for own, state in now.items())
        assert {x.numpy().tobytes() for x in now.values()} <= {x.tobytes() for x in then}
        assert len(now) >= len(then) - (6, 14)[n] * (name == "aircraft")  # less those of its gate
    assert run(*command, "--resume", "--steps", 1).code == 0
    assert load_checkpoint(out, name).about.progress.steps == 3


@pytest.mark.parametrize("name", ["aircraft", "mainside"])
def test_released_weights_can_be_fine_tuned(release, name, tmp_path):
    start = "--weights", release.models / f"{name}.safetensors", "--set", "batch=2", "--steps", 1
    data = write_toy_data(tmp_path, name, gsd=GSDS[name], name="car")
    assert run("train", name, "--data", data, "--out", tmp_path / "run", *start).code == 0
    preset = "dense" if (release.version, name) == (1, "mainside") else "edge"
    assert load_checkpoint(tmp_path / "run", name).about.preset == preset


@pytest.mark.parametrize(
    ("release", "kind"),
    [(1, "raw"), (1, "end to end"), (2, "obb"), (2, "rt-detr"), (2, "v5")],
    indirect=["release"],
)
def test_an_import_gets_its_decoding_and_its_nms(release, kind, tmp_path):
    model, out = ultralytics_like(tmp_path / "best.onnx", kind=kind), tmp_path / "best.rsrt"
    release.run("import", model, "--out", out, "--overlap", 16)
    scene = write_png(tmp_path / "a.png", blobs((150, 64), (16, 32, 32, 48), (128, 0, 144, 16)))
    assert_finds_the_same(release, out, scene, "--min-score", 0.5)


@pytest.mark.parametrize("release", [2], indirect=True)
def test_a_head_that_was_traced_with_a_constant_batch_takes_any(release, tmp_path):
    """With no side network, the trace holds a batch of zeros."""
    data = write_toy_data(tmp_path, "mainside", gsd=0.2)
    start = ["--weights", "bundled", "--steps", 20, "--set", "batch=8", "--set", "extension=none"]
    release.run("train", "mainside", "--data", data, "--out", tmp_path / "run", *start)
    export = ["--weights", tmp_path / "run", "--precision", "fp32"]
    release.run("export", "mainside", *export, "--out", out := tmp_path / "a.rsrt")
    assert fault_of(read_bundle(out).graph("network")) is None
    assert_finds_the_same(release, out, tmp_path / "0.png", "--gsd", 0.2)


def test_an_old_bundle_that_lacks_a_network_is_one_line(release, tmp_path):
    with zipfile.ZipFile(release.models / "aircraft.rsrt") as old:
        manifest = json.loads(old.read("manifest.json"))
        manifest["sha256"] = {
            k: own for k, own in manifest["sha256"].items() if "verifier" not in k
        }
        with zipfile.ZipFile(tmp_path / "a.rsrt", "w") as new:
            new.writestr("manifest.json", json.dumps(manifest))
            for name in manifest["sha256"]:
                new.writestr(name, old.read(name))
    assert_one_line(run("infer", "a.png", "--model", tmp_path / "a.rsrt"), "damaged", "roi_head")
