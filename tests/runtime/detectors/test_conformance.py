"""Every detector must train briefly, resume, export, run on each engine, tile, evaluate."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import run, run_json, working_engines
from toy_data import CLASS, GSD, RENDERERS, write_toy_data

import rsrt
from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.bundles.catalog import MODELS, bundled_names, find_bundle
from rsrt.runtime.ops.boxes import iou
from rsrt.training.checkpoint import load_checkpoint
from rsrt.training.config import model_names

# Settings that make a step quick. Networks start from the bundled weights, to find something.
BRIEF = {
    "hemcnn": [
        "--steps",
        20,
        "--weights",
        "bundled",
        "--set",
        "batch=2",
        "--set",
        "anchor_sizes=50,90,140",
        "--set",
        "learning_rate=0.0003",  # faster, and two boxes tie at a score of exactly 1
    ],
    "aircraft": ["--steps", 6, "--weights", "bundled", "--set", "batch=2"],
    "mabn": ["--steps", 10, "--weights", "bundled", "--set", "batch=2", "--set", "tile=256"],
    "mainside": ["--steps", 30, "--weights", "bundled", "--set", "batch=8"],
    "ships": ["--steps", 6, "--weights", "bundled", "--set", "batch=2"],
    "tanks": ["--steps", 6, "--weights", "bundled", "--set", "batch=2"],
    "lsdcff": ["--steps", 1, "--set", "rounds=12", "--set", "positives=60"],
    "gbvs": [],
}
BRIEF_PAPER = {
    "hemcnn": ["batch=1", "crop=256", "tile=256", "head_width=64"],
    "mabn": ["batch=2", "crop=128", "tile=128", "head_width=64"],
    "mainside": ["batch=4", "tile=64"],
    "lsdcff": ["positives=60"],
    "gbvs": [],
}


def succeed(*arguments):
    done = run(*arguments)
    assert done.code == 0, done.err
    return done


@pytest.fixture(scope="module", params=model_names())
def trained(request, tmp_path_factory):
    name, folder = request.param, tmp_path_factory.mktemp(request.param)
    data, out, bundle = write_toy_data(folder, name), folder / "run", folder / "own.rsrt"
    succeed("train", name, "--data", data, "--val", data, "--out", out, *BRIEF[name])
    succeed("export", name, "--weights", out, "--out", bundle, "--precision", "fp32")
    return SimpleNamespace(name=name, data=data, out=out, bundle=bundle)


def test_every_detector_ships_with_weights_and_a_card():
    assert bundled_names() == model_names() == sorted(BRIEF)
    for name in model_names():
        about, card = (
            load_checkpoint(MODELS / f"{name}.safetensors", name).about,
            MODELS / f"{name}.md",
        )
        assert about.spec == find_bundle(name).spec and f"rsrt train {name}" in card.read_text()
    assert sum(path.stat().st_size for path in MODELS.iterdir()) < 60e6


def test_the_users_classes_and_resolution_reach_the_bundle(trained):
    spec = read_bundle(trained.bundle).spec
    assert (spec.classes, spec.gsd) == ((CLASS,), GSD)


def test_every_engine_finds_the_same(trained):
    pixels = RENDERERS[trained.name](0)[0]
    first, *others = (
        rsrt.load(trained.bundle, engine=engine).detect(pixels, gsd=GSD, min_score=0.02)
        for engine in working_engines()
    )
    assert len(first)
    for other in others:
        assert other.scores[0] == pytest.approx(first.scores[0], abs=0.01)
        assert iou(other.boxes, first.boxes[0]).max() > 0.95


def test_a_tiled_scene_gives_the_same_on_any_number_of_threads(trained):
    pixels = RENDERERS[trained.name](0)[0]
    scene = np.tile(pixels, (1, 1800 // pixels.shape[1], 1))
    one, three = (
        rsrt.load(trained.bundle, threads=n).detect(
            scene, gsd=GSD, min_score=0.02, prefilter="none"
        )
        for n in (1, 3)
    )
    assert one.boxes[:, 0].min() < 500 and one.boxes[:, 2].max() > 1300
    np.testing.assert_allclose(one.boxes, three.boxes, atol=1e-2)


def test_eval_of_the_bundle_repeats_the_figures_of_training(trained):
    figures = run_json("eval", trained.bundle, "--data", trained.data, "--json")
    assert figures["ap"] == pytest.approx(read_bundle(trained.bundle).card["val"]["ap"], abs=0.02)
    assert (
        run_json("eval", trained.bundle, "--data", trained.data, "--json", "--iou", 0.2)["ap"] > 0.3
    )


def test_a_run_resumes(trained):
    before = load_checkpoint(trained.out, trained.name).about.progress.steps
    more = write_toy_data(trained.out.parent / "more", trained.name, images=3)
    succeed("train", trained.name, "--data", more, "--out", trained.out, "--resume", "--steps", 1)
    assert load_checkpoint(trained.out, trained.name).about.progress.steps == before + 1


@pytest.mark.parametrize("name", BRIEF_PAPER)
def test_the_paper_preset_trains_and_exports_with_parity(name, tmp_path):
    data, out = write_toy_data(tmp_path, name), tmp_path / "run"
    settings = [word for setting in BRIEF_PAPER[name] for word in ("--set", setting)]
    steps = 1 if name == "lsdcff" else 4
    succeed(
        "train",
        name,
        "--data",
        data,
        "--out",
        out,
        "--preset",
        "paper",
        "--steps",
        steps,
        "--pretrained",
        "none",
        *settings,
    )
    succeed(
        "export",
        name,
        "--weights",
        out,
        "--preset",
        "paper",
        "--out",
        tmp_path / "a.rsrt",
        "--precision",
        "fp32",
    )
    result = run_json("infer", tmp_path / "0.png", "--model", tmp_path / "a.rsrt", "--out", "-")
    assert result["models"][0]["checksum"] == read_bundle(tmp_path / "a.rsrt").checksum
