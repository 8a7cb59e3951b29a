"""What is common to training runs: seeds, budgets, interruption and refusals."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_one_line, run
from toy_data import CLASS, QUICK, write_toy_data

from rsrt.datasets.read import read_dataset
from rsrt.runtime.diagnostics.synthetic.probes import render_sea
from rsrt.runtime.ops.boxes import centres, holds
from rsrt.runtime.ops.halving import halved
from rsrt.training.checkpoint import load_checkpoint
from rsrt.training.job import TrainingJob
from rsrt.training.recipes import find_recipe

SMALL = {"batch": "2", "trunk": "plain"}


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    return write_toy_data(tmp_path_factory.mktemp("toy"), "aircraft")


def test_an_interrupted_run_resumes_to_the_very_same_weights(labels, tmp_path):
    recipe = find_recipe("aircraft")
    job = TrainingJob(read_dataset(labels, "train"), tmp_path / "a", overrides=SMALL, steps=6)
    whole = recipe.train(job).weights

    def interrupt(update):
        if update.status.startswith("step 3,"):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        recipe.train(replace(job, out=tmp_path / "b", report=interrupt, workers=1))
    assert load_checkpoint(tmp_path / "b", "aircraft").about.progress.steps == 3
    resumed = recipe.train(replace(job, out=tmp_path / "b", steps=None, resume=True)).weights
    reseeded = recipe.train(replace(job, out=tmp_path / "c", seed=1)).weights
    assert all(np.array_equal(whole[name], resumed[name]) for name in whole)
    assert not all(np.array_equal(whole[name], reseeded[name]) for name in whole)


def test_a_run_that_has_roboflows_parent_class_still_resumes(labels, tmp_path):
    recipe, data = find_recipe("aircraft"), read_dataset(labels, "train")
    older = replace(data, classes=("parent", *data.classes))
    job = TrainingJob(older, tmp_path, overrides=SMALL, steps=1)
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


def test_a_time_budget_ends_a_run_which_is_then_never_overwritten(labels, tmp_path):
    command = ["train", "aircraft", "--data", labels, "--out", tmp_path, *QUICK]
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
        (["--set", "trunk=plain", "--pretrained", "timm/resnet18.a1_in1k"], "--pretrained"),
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


def test_several_sets_make_one_run(labels, tmp_path):
    other = write_toy_data(tmp_path / "other", "aircraft", images=1, name="glider")
    sets = ["--data", labels, "--data", other, "--val", labels, "--val", other]
    assert (
        run("train", "aircraft", *sets, "--out", tmp_path / "run", "--steps", 1, *QUICK).code == 0
    )
    about = load_checkpoint(tmp_path / "run", "aircraft").about
    assert about.spec.classes == (CLASS, "glider")
    assert about.card["train"]["images"] == about.card["val"]["images"] == 3
