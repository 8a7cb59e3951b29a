"""What a run starts from, what it records of that, and that it never ends worse."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import safetensors.torch
import torch
from helpers import python, run
from toy_data import QUICK, write_toy_data

from rsrt.datasets.read import read_dataset
from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.ops.boxes import iou
from rsrt.training.catalog import Entry, checksum, entries
from rsrt.training.checkpoint import Description
from rsrt.training.config import model_names, read_config
from rsrt.training.job import TrainingJob
from rsrt.training.networks.layers import PIXEL_MEAN, PIXEL_STD
from rsrt.training.pretrained import HUB_NAMES, load_pretrained, read_pretrained
from rsrt.training.recipes import find_recipe
from rsrt.training.weights import find_weights
from rsrt.utils.errors import ModelError


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    return write_toy_data(tmp_path_factory.mktemp("toy"), "aircraft", images=3, gsd=1)


def from_the_hub(trunk):
    try:
        return read_pretrained(HUB_NAMES[trunk])
    except ModelError:
        pytest.skip("needs the Hugging Face hub")


def resnet_stages(weights, x, blocks):
    """A ResNet straight from its `weights`, as far as those `blocks`."""

    def layer(x, conv, norm, stride=1):
        kernel = weights[f"{conv}.weight"]
        groups = x.shape[1] // kernel.shape[1]
        x = torch.conv2d(
            x, kernel, None, stride, kernel.shape[-1] // 2 * (conv != "conv1"), 1, groups
        )
        names = "running_mean", "running_var", "weight", "bias"
        return torch.nn.functional.batch_norm(x, *(weights[f"{norm}.{own}"] for own in names))

    x = torch.max_pool2d(layer(x, "conv1", "bn1", 2).relu(), 3, 2, 1)
    for block in blocks:
        stride, y = 2 if re.fullmatch(r"layer[2-4]\.0", block) else 1, x
        count = 3 if f"{block}.conv3.weight" in weights else 2
        for n in range(1, count + 1):
            y = layer(y, f"{block}.conv{n}", f"{block}.bn{n}", stride if n == count - 1 else 1)
            y = y.relu() if n < count else y
        if f"{block}.downsample.0.weight" in weights:
            x = layer(x, f"{block}.downsample.0", f"{block}.downsample.1", stride)
        x = (x + y).relu()
    return x


@pytest.mark.parametrize(
    ("name", "preset", "trunk", "blocks"),
    [
        ("aircraft", "edge", "resnet18", (2, 2, 1)),
        ("mainside", "edge", "resnet18", (2, 2, 1)),
        ("mabn", "paper", "resnext50", (3, 4, 6, 3)),
    ],
)
@torch.no_grad()
def test_a_pretrained_trunk_computes_what_its_source_does(name, preset, trunk, blocks):
    recipe, weights = find_recipe(name, preset), from_the_hub(trunk).weights
    assert recipe.settings({})["trunk"] == trunk
    parts = recipe.trunk(recipe.build(Description(recipe.spec, preset, recipe.settings({}))).eval())
    load_pretrained(parts, weights)
    pixels = 255 * torch.rand(1, recipe.spec.bands, 48, 48)
    ours = torch.nn.Sequential(*parts)(pixels)
    given = (torch.nn.functional.pad(pixels, [3] * 4).expand(1, 3, 54, 54) - PIXEL_MEAN) / PIXEL_STD
    names = [f"layer{n}.{k}" for n, count in enumerate(blocks, 1) for k in range(count)]
    last = ours[-1] if isinstance(ours, list) else ours
    torch.testing.assert_close(last, resnet_stages(weights, given, names), atol=2e-3, rtol=1e-3)


def test_by_default_a_run_starts_from_imagenet_and_inherits_no_other_terms(labels, tmp_path):
    stem = from_the_hub("resnet18").weights["conv1.weight"].sum(1, keepdim=True).numpy()
    brief = "--steps", 1, "--set", "batch=2"
    assert run("train", "aircraft", "--data", labels, "--out", tmp_path, *brief).code == 0
    trained = find_weights("aircraft", tmp_path)
    assert np.abs(trained.weights["roi_head.main.common.0.conv.weight"] - stem).max() < 0.01
    assert list(trained.about.card["terms"].values()) == ["Apache-2.0"]


def test_a_trunk_may_come_from_a_folder_whose_place_is_not_recorded(labels, tmp_path):
    (folder := tmp_path / "mine").mkdir()
    weights = dict(from_the_hub("resnet18").weights)
    safetensors.torch.save_file(weights, folder / "model.safetensors")
    command = ["train", "aircraft", "--data", labels, "--pretrained", folder, "--steps", 1]
    assert run(*command, "--out", tmp_path / "run", "--set", "batch=2").code == 0
    card = json.dumps(find_weights("aircraft", tmp_path / "run").about.full_card())
    assert "trunk mine" in card and str(tmp_path) not in card
    safetensors.torch.save_file(
        {"conv1.weight": torch.ones(1, 3, 1, 1)}, folder / "model.safetensors"
    )
    done = run(*command, "--out", tmp_path / "other")
    assert done.code == 1 and "another network" in done.err.splitlines()[-1]


def test_with_no_hub_it_says_what_to_do_instead(labels, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "cache"))
    command = "train", "aircraft", "--data", labels, "--out", tmp_path / "run"
    done = python("from rsrt.cli import main; main()", *command)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "a folder" in done.stderr and "--pretrained none" in done.stderr
    assert not (tmp_path / "run").exists()


def test_with_no_validation_data_some_ground_is_held_out_and_stays_so(labels, tmp_path):
    command = ["train", "aircraft", "--data", labels, "--out", tmp_path, "--steps", 1, *QUICK]
    for more in ([], ["--resume"]):
        assert run(*command, *more).code == 0
        card = find_weights("aircraft", tmp_path).about.card
        assert (card["train"]["images"], card["val"]["images"]) == (2, 1)


def test_with_nothing_to_validate_on_the_starts_threshold_stays(labels, tmp_path):
    start = "--weights", "bundled", "--val-share", 0, "--set", "batch=2"
    assert (
        run("train", "aircraft", "--data", labels, "--out", tmp_path, "--steps", 1, *start).code
        == 0
    )
    thresholds = [find_weights("aircraft", own).about.spec.min_score for own in (None, tmp_path)]
    assert thresholds[0] == thresholds[1] != find_recipe("aircraft").spec.min_score


def test_fine_tuning_that_does_harm_keeps_the_start_with_its_terms(labels, tmp_path):
    ruinous = "--steps", 12, "--set", "batch=2", "--set", "learning_rate=0.5"
    done = run(
        "train", "aircraft", "--data", labels, "--out", tmp_path, "--weights", "bundled", *ruinous
    )
    before, after = map(
        float, re.search(r"from (\S+) to (\S+), so the starting", done.err).groups()
    )
    kept, bundled = find_weights("aircraft", tmp_path), find_weights("aircraft")
    assert before > 0.9 > after and kept.about.spec.classes == read_dataset(labels, "train").classes
    assert all(np.array_equal(own, bundled.weights[name]) for name, own in kept.weights.items())
    assert kept.about.spec.min_score == bundled.about.spec.min_score
    exported = run("export", "aircraft", "--weights", tmp_path, "--out", tmp_path / "a.rsrt")
    assert "DOTA (Xia et al.): academic use only" in exported.err


def test_fine_tuning_that_helps_keeps_the_new_weights(labels, tmp_path):
    recipe, data = find_recipe("aircraft"), read_dataset(labels, "train")
    small = {"batch": "4", "trunk": "plain", "crop": "128", "zoom": "0.9,1.1", "chips": "32"}
    job = TrainingJob(data, tmp_path / "a", data, overrides=small, steps=1)
    start, news = recipe.train(job), []
    tuned = recipe.train(
        replace(job, out=tmp_path / "b", weights=start, steps=120, report=news.append)
    )
    assert "so the trained weights are kept" in news[-1].news
    assert tuned.about.card["val"]["ap"] > start.about.card["val"]["ap"] + 0.3


def test_a_models_own_datasets_make_its_shipped_run_which_the_bundle_records(tmp_path):
    labels = write_toy_data(tmp_path / "data" / "airplanes", "lsdcff", name="airplane", gsd=1)
    for split in ("train", "val"):
        shutil.copy(labels, labels.with_stem(split))
    brief = "--steps", 1, "--set", "rounds=4", "--set", "positives=60", "--seed", 7
    assert run("train", "lsdcff", "--data", tmp_path / "data", "--out", tmp_path, *brief).code == 0
    done = run("export", "lsdcff", "--weights", tmp_path, "--out", tmp_path / "a.rsrt")
    card = read_bundle(tmp_path / "a.rsrt").card
    assert card["terms"] == entries()["airplanes"].terms and "CC BY-NC-SA" in done.err
    assert (card["seed"], card["settings"]["rounds"], card["val"]["images"]) == (7, 4, 2)
    assert card["train"]["sha256"] == checksum(read_dataset(labels, "train").images)


def test_the_checksum_follows_the_pixels_and_the_labels_but_not_the_place(tmp_path):
    def checksum_of(folder, **more):
        return checksum(read_dataset(write_toy_data(folder, "aircraft", **more), "train").images)

    usual = checksum_of(tmp_path / "a")
    assert usual == checksum_of(tmp_path / "b") != checksum_of(tmp_path / "c", name="glider")
    shutil.copy(tmp_path / "a" / "0.png", tmp_path / "a" / "1.png")
    assert checksum(read_dataset(tmp_path / "a" / "labels.json", "train").images) != usual


@pytest.mark.parametrize("name", model_names())
def test_every_setting_and_dataset_of_a_config_exists(name):
    config = read_config(name)
    for preset in config.presets:
        assert (
            find_recipe(name, preset).settings({}).keys() >= config.preset(preset).settings.keys()
        )
    own = config.shipped
    assert own.settings.keys() <= find_recipe(name).settings({}).keys()
    assert {*own.data, *own.val, *own.background, *own.optical} <= entries().keys()


def test_loose_boxes_are_drawn_in_for_training_but_not_for_scoring(tmp_path):
    coco = json.loads(write_toy_data(tmp_path / "sea", "ships").read_text())
    for image, source in zip(coco["images"], ("loose", "tight"), strict=True):
        image["source"] = source
    for split in ("train", "val"):
        (tmp_path / "sea" / f"{split}.json").write_text(json.dumps(coco))
    entry = Entry("sea", {}, loose=("loose",))
    ours, theirs = (entry.read(tmp_path, split).images for split in ("train", "val"))
    shares = [iou(a.boxes(), b.boxes()) for a, b in zip(ours, theirs, strict=True)]
    assert shares[0] == pytest.approx(0.64) and shares[1] == pytest.approx(1)
