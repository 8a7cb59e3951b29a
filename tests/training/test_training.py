"""What is common to training runs: seeds, budgets, interruption and refusals."""

import signal
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from helpers import assert_one_line, blob_detector, run
from toy_data import CLASS, write_toy_data

from rsrt.datasets.read import read_dataset
from rsrt.export.bundles import export_bundle
from rsrt.runtime.diagnostics.synthetic.probes import render_apron, render_sea
from rsrt.runtime.ops.boxes import centres, holds
from rsrt.runtime.ops.halving import halved
from rsrt.training.checkpoint import load_checkpoint
from rsrt.training.data.clutter import crowded
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.job import TrainingJob
from rsrt.training.mining import GroundMining
from rsrt.training.networks import student_rpn
from rsrt.training.recipes import find_recipe
from rsrt.utils.errors import UsageError


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    return write_toy_data(tmp_path_factory.mktemp("toy"), "aircraft")


def test_an_interrupted_run_resumes_to_the_very_same_weights(labels, tmp_path):
    recipe = find_recipe("aircraft")
    job = TrainingJob(
        read_dataset(labels, "train"), tmp_path / "a", overrides={"batch": "2"}, steps=6
    )
    whole = recipe.train(job).weights

    def interrupt(update):
        if update.status.startswith("step 3,"):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        recipe.train(replace(job, out=tmp_path / "b", report=interrupt))
    assert load_checkpoint(tmp_path / "b", "aircraft").about.progress.steps == 3
    resumed = recipe.train(replace(job, out=tmp_path / "b", steps=None, resume=True)).weights
    reseeded = recipe.train(replace(job, out=tmp_path / "c", seed=1)).weights
    assert all(np.array_equal(whole[name], resumed[name]) for name in whole)
    assert not all(np.array_equal(whole[name], reseeded[name]) for name in whole)


def test_a_run_that_has_roboflows_parent_class_still_resumes(labels, tmp_path):
    recipe, data = find_recipe("aircraft"), read_dataset(labels, "train")
    older = replace(data, classes=("parent", *data.classes))
    job = TrainingJob(older, tmp_path, overrides={"batch": "2"}, steps=1)
    recipe.train(job)
    about = recipe.train(replace(job, data=data, resume=True)).about
    assert (about.spec.classes, about.progress.steps) == (older.classes, 2)


def test_a_gate_that_has_learnt_nothing_keeps_the_objects(tmp_path):
    recipe, ships = find_recipe("mabn"), write_toy_data(tmp_path, "mabn")
    overrides = {"batch": "2", "gate_threshold": "0.999"}
    job = TrainingJob(read_dataset(ships, "train"), tmp_path / "run", overrides=overrides, steps=3)
    trained = recipe.train(job)
    gated, (pixels, boxes) = (
        recipe.eager(recipe.trained(trained), trained.about).detect,
        render_sea(),
    )
    kept = gated.gate(halved(pixels[..., :1], 1), True).boxes
    assert holds(kept * 2, centres(boxes)[:, None]).any(axis=1).all()


@pytest.mark.parametrize(
    ("setting", "student", "role"),
    [("glance", "early_exit", "early_exit"), ("skim", "student_rpn", "rpn")],
)
def test_a_student_learns_from_a_trained_cascade_and_changes_nothing_else(
    labels, tmp_path, setting, student, role
):
    recipe = find_recipe("aircraft")
    bundled = recipe.weights(None)
    teacher = {
        k: own
        for k, own in bundled.weights.items()
        if not k.startswith(("early_exit", "student_rpn"))
    }
    overrides = {"batch": "2", f"{setting}_width": "8", "doubtful": "0.1,0.9"}
    job = TrainingJob(read_dataset(labels, "train"), tmp_path, overrides=overrides, steps=60)
    trained = recipe.train(replace(job, weights=replace(bundled, weights=teacher)))
    losses = trained.state["history/losses"][:, 1]
    assert losses[-15:].mean() < 0.7 * losses[:5].mean()
    for name in (own for own in teacher if not own.endswith("num_batches_tracked")):
        assert np.array_equal(trained.weights[name], teacher[name])
    with pytest.raises(UsageError, match="same classes and widths"):
        recipe.train(replace(job, weights=bundled, overrides=overrides | {"verifier_top": "32"}))
    network, bundle = recipe.trained(trained), export_bundle(trained, "fp32")
    assert recipe.parts(network, trained.about)[role].module is getattr(network, student)
    assert (b"early_exit/" in bundle.graph("network").standard) == (student == "early_exit")
    assert recipe.architecture(trained.about).doubtful == (
        (0.1, 0.9) if student == "early_exit" else None
    )


def test_an_rpns_answers_from_four_sides_are_brought_to_the_same_places():
    recipe = find_recipe("aircraft")
    rpn = recipe.trained(recipe.weights(None)).rpn
    grey = cv2.cvtColor(render_apron()[0], cv2.COLOR_RGB2GRAY)[:288, :288]
    images = torch.from_numpy(halved(grey[..., None], 1))[None, None, ..., 0]
    with torch.no_grad():
        answers = student_rpn.from_four_sides(rpn, images)
    logits, deltas = answers[:, :, 0], answers[:, :, 1:]
    sure = logits[0] > 0
    assert sure.sum() > 5 and logits.shape == (4, 1, 36, 36)
    first, *others = deltas.movedim(2, -1)[:, sure]
    for scores, own in zip(logits[1:], others, strict=True):
        assert scores[sure].mean() > -0.3
        assert ((own - first).abs().mean(dim=0) < 0.7 * first.std(dim=0)).all()


def test_each_object_counts_once_by_its_best_cell_however_many_it_has():
    owners = torch.tensor([[[1, 1, 1, 2, 0, -1]], [[1, 0, 0, 0, 0, 0]]])
    logits = student_rpn.LEAST_PEAK + torch.tensor(
        [[[-5.0, 1, -5, -2, 9, 9]], [[-1, 9, 9, 9, 9, 9]]]
    )
    assert student_rpn.peak_shortfall(logits, owners) == pytest.approx(3 / 8)
    assert student_rpn.peak_shortfall(logits, 0 * owners) == 0


def test_a_time_budget_ends_a_run_which_is_then_never_overwritten(labels, tmp_path):
    command = ["train", "aircraft", "--data", labels, "--out", tmp_path, "--set", "batch=2"]
    assert run(*command, "--minutes", 0.005).code == 0
    assert 0 < load_checkpoint(tmp_path, "aircraft").about.progress.steps < 1000
    for more, words in (([], "--resume"), (["--resume", "--set", "crop=128"], "crop differs")):
        done = run(*command, *more)
        assert done.code == 2 and words in done.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--set", "colour=red"], "knows no 'colour'"),
        (["--set", "batch=many"], "batch"),
        (["--set", "doubtful=0.1"], "should have 2 items"),
        (["--set", "glance_width=48"], "--weights"),
        (["--preset", "huge"], "edge"),
        (["--device", "abacus"], "--device"),
    ],
)
def test_wrong_usage_is_named(labels, tmp_path, more, words):
    done = run("train", "aircraft", "--data", labels, "--out", tmp_path, *more)
    assert done.code == 2 and words in done.err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_missing_data_is_named(tmp_path):
    assert_one_line(run("train", "hemcnn", "--data", tmp_path / "no", "--out", tmp_path), "no such")


def test_boxes_follow_the_pixels_through_flips_turns_and_zooms():
    pixels = np.zeros((200, 300, 3), np.uint8)
    pixels[80:100, 100:170] = 255
    outline = Outline(np.array([(100, 80), (170, 80), (170, 100), (100, 100)], float), 0, False)
    picture = Picture(lambda: pixels, np.array([300, 200]), [outline])
    make = CropMaker([picture], CropSettings(256, zoom=(0.5, 1.5), rotation_step=0))
    crops = [make(np.random.default_rng(seed)) for seed in range(40)]
    assert sum(len(crop.boxes) for crop in crops) > 30
    for crop in filter(lambda crop: len(crop.boxes), crops):
        rows, columns = np.nonzero(crop.pixels[..., 0] > 100)
        bright = (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)
        np.testing.assert_allclose(crop.boxes[0], bright, atol=1.6)


def test_several_sets_make_one_run(labels, tmp_path):
    other = write_toy_data(tmp_path / "other", "aircraft", images=1, name="glider")
    sets = ["--data", labels, "--data", other, "--val", labels, "--val", other]
    assert run("train", "aircraft", *sets, "--out", tmp_path / "run", "--steps", 1).code == 0
    about = load_checkpoint(tmp_path / "run", "aircraft").about
    assert about.spec.classes == (CLASS, "glider")
    assert about.card["train"]["images"] == about.card["val"]["images"] == 3


def test_crops_return_to_the_ground_that_fooled_the_model():
    """A detector of bright patches is fooled by one patch, in a picture said to be empty."""
    ground, lone = np.full((900, 900, 3), 40, np.uint8), np.zeros((50, 50, 3), np.uint8)
    ground[300:310, 600:610] = 250
    outline = Outline(np.array([(9, 9), (30, 9), (30, 30)], float), 0, False)
    pictures = [
        Picture(lambda: ground, np.array([900, 900]), []),
        Picture(lambda: lone, np.array([50, 50]), [outline]),
    ]
    settings = CropSettings(64, object_share=0, hard_share=1, mined_tiles=6)
    make, rng = CropMaker(pictures, settings), np.random.default_rng(0)

    def share_with_the_patch():
        return np.mean([make(rng).pixels.max() > 200 for _ in range(200)])

    before = share_with_the_patch()
    ensemble = blob_detector(tile=1024)._ensemble
    mining = GroundMining(make, make.empty, lambda: ensemble.model(ensemble.bundles[0]), {})
    mining.run(rng)
    np.testing.assert_allclose(make.hard_places[0, 1:3], (605, 305), atol=1.5)
    assert before < 0.05 and share_with_the_patch() > 0.4
    resumed = CropMaker(pictures, settings)
    GroundMining(resumed, resumed.empty, None, mining.state())
    assert np.array_equal(resumed.hard_places, make.hard_places)


def test_copies_in_a_crowd_are_labelled_where_they_lie():
    pixels = np.full((256, 256, 3), 60, np.uint8)
    pixels[120:140, 110:150] = 230
    outline = Outline(np.array([(110, 120), (150, 120), (150, 140), (110, 140)], float), 0, False)
    outlines = crowded(pixels, [outline], np.random.default_rng(3))
    labelled = np.zeros((256, 256), np.uint8)
    for own in outlines:
        cv2.fillConvexPoly(labelled, np.int32(own.points.round()), 1)
    bright = pixels[..., 0] > 150
    assert len(outlines) > 2 and (bright & (labelled > 0)).sum() > 0.88 * (bright | labelled).sum()
