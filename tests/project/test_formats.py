"""Bundles, checkpoints and watch state: every released format opens, and damage is named."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import safetensors.numpy
from helpers import FIXTURES, assert_one_line, run, run_json, write_png
from toy_data import CLASS, GSD, write_toy_data

from rsrt.runtime.bundles import bundle, catalog
from rsrt.runtime.bundles.catalog import MODELS
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.ops.boxes import iou
from rsrt.runtime.service.watch import ledger
from rsrt.training import checkpoint


def versions(module):
    return pytest.mark.parametrize("version", range(1, module.FORMAT_VERSION + 1))


def found_with(model, folder, gsd=GSD):
    scene = write_png(folder / "apron.png", render_apron()[0])
    found = run_json("infer", scene, "--model", model, "--gsd", gsd, "--out", "-")["detections"]
    return [(d["label"], *d["box"]) for d in found]


@versions(bundle)
def test_a_bundle_of_each_version_runs(version, tmp_path):
    found = found_with(FIXTURES / f"bundle-{version}.rsrt", tmp_path)
    assert {label for label, *_ in found} == {"plane"}
    boxes = np.array([box for _, *box in found])
    assert len(found) == 19 and (iou(render_apron()[1][:, None], boxes).max(axis=1) > 0.5).all()


@versions(checkpoint)
def test_a_checkpoint_of_each_version_exports_and_resumes(version, tmp_path):
    (run_folder := tmp_path / "run").mkdir()
    shutil.copy(
        FIXTURES / f"checkpoint-{version}.safetensors", run_folder / checkpoint.CHECKPOINT_FILE
    )
    assert run("export", "lsdcff", "--weights", run_folder, "--out", tmp_path / "a.rsrt").code == 0
    assert found_with(tmp_path / "a.rsrt", tmp_path) == found_with(
        FIXTURES / "bundle-1.rsrt", tmp_path
    )
    data = write_toy_data(tmp_path, "lsdcff")
    more = ["--data", data, "--classes", f"{CLASS}=plane", "--out", run_folder, "--resume"]
    assert run("train", "lsdcff", *more).code == 0
    assert checkpoint.load_checkpoint(run_folder, "lsdcff").about.progress.steps == 2


@versions(ledger)
def test_watch_state_of_each_version_keeps_its_scenes_done(version, tmp_path):
    station = shutil.copytree(FIXTURES / f"watch-{version}", tmp_path / "station")
    shutil.copy(station / "inbox" / "old.png", station / "inbox" / "new.png")
    flags = "--model", FIXTURES / "bundle-1.rsrt", "--once", "--settle", 0
    entry = run_json("watch", station / "inbox", "--out", station / "out", *flags)
    assert entry["scene"].endswith("new.png")


def rewritten(path, change, name="mabn"):
    with zipfile.ZipFile(MODELS / f"{name}.rsrt") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(members, manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda members, manifest: members.update({"network.onnx": b"other"}), "checksum"),
        (lambda members, manifest: members.pop("gate.onnx"), "gate.onnx"),
        (lambda members, manifest: manifest["sha256"].pop("gate.onnx"), "lacks"),
        (lambda members, manifest: manifest.update(format_version=99), "version 99"),
        (lambda members, manifest: manifest["spec"].update(tile="big"), "tile"),
        (lambda members, manifest: manifest["spec"].update(kind="magic"), "newer rsrt"),
        (lambda members, manifest: manifest["spec"].update(prefilter="magic"), "newer rsrt"),
        (
            lambda members, manifest: manifest["parameters"].update(gate_threshold=None),
            "gate_threshold",
        ),
    ],
)
def test_a_damaged_bundle_is_one_line_and_no_output(change, words, tmp_path):
    rewritten(tmp_path / "a.rsrt", change)
    scene, out = write_png(tmp_path / "a.png", render_apron()[0]), tmp_path / "a.json"
    assert_one_line(run("infer", scene, "--model", tmp_path / "a.rsrt", "--out", out), words)
    assert not out.exists()


@pytest.mark.parametrize("size", [0, 100, -100])
def test_truncated_files_are_named(size, tmp_path):
    for suffix, command in (
        ("rsrt", ["infer", "a.png", "--model"]),
        ("safetensors", ["export", "aircraft", "--out", tmp_path / "b.rsrt", "--weights"]),
    ):
        path = tmp_path / f"cut.{suffix}"
        path.write_bytes((MODELS / f"aircraft.{suffix}").read_bytes()[:size])
        assert_one_line(run(*command, path), path, "damaged")


@pytest.mark.parametrize("name", catalog.bundled_names())
def test_a_shipped_bundle_matches_the_manifest_that_it_is_taken_at(name):
    checked = bundle.read_bundle(MODELS / f"{name}.rsrt")
    assert catalog.find_bundle(name).checksum == checked.checksum


def test_a_flipped_bit_in_a_shipped_bundle_is_named(tmp_path, monkeypatch):
    content = bytearray((MODELS / "aircraft.rsrt").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "aircraft.rsrt").write_bytes(content)
    monkeypatch.setattr(catalog, "MODELS", tmp_path)
    assert_one_line(run("infer", "a.png", "--model", "aircraft"), "aircraft.rsrt", "damaged")


def test_a_newer_or_a_foreign_checkpoint_is_refused(tmp_path):
    safetensors.numpy.save_file({}, tmp_path / "a", {"rsrt": '{"format_version": 99}'})
    command = ["export", "hemcnn", "--out", tmp_path / "a.rsrt", "--weights"]
    assert_one_line(run(*command, tmp_path / "a"), "format 99", "upgrade")
    assert_one_line(run(*command, MODELS / "aircraft.safetensors"), "holds aircraft")


def test_a_member_named_for_another_folder_is_never_written(tmp_path, monkeypatch):
    (inner := tmp_path / "inner").mkdir()
    monkeypatch.chdir(inner)
    rewritten(
        inner / "a.rsrt", lambda members, manifest: members.update({"../escaped": b"x"}), "aircraft"
    )
    assert found_with(inner / "a.rsrt", inner, gsd=1)
    assert list(tmp_path.iterdir()) == [inner]
