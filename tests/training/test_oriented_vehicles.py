"""Learning oriented boxes and sets of types, and the patches that show them."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from helpers import run
from toy_data import write_toy_data
from toy_targets import truth

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.runtime.ops import oriented_boxes
from rsrt.training.checkpoint import Description
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.posed_crops import PosedCropMaker, PosedCropSettings
from rsrt.training.networks.pose_losses import nearest, pose_errors, type_loss
from rsrt.training.networks.poses import corners, cut_patches, decode, encode, patch_frames
from rsrt.training.networks.rotated_rpn import rpn_losses
from rsrt.training.recipes import find_recipe

LORRY = np.array([[100.0, 90, 60, 14, 0.5]])
TYPES = ("car", "van", "bus")


def painted(pose):
    pixels = np.zeros((200, 200, 3), np.uint8)
    return cv2.fillConvexPoly(pixels, np.int32((corners(pose)[0] - 0.5) * 16), (255,) * 3, shift=4)


def crop_maker(exhaustive=True, **label):
    outline = Outline(corners(LORRY)[0], 0, False, **{"name": "bus", **label})
    picture = Picture(lambda: painted(LORRY), np.array([200, 200]), [outline], exhaustive)
    settings = PosedCropSettings(shares=(0, 1, 0), dim=0, sets=("small=car|van",))
    return PosedCropMaker([picture], settings, TYPES)


def test_a_code_gives_its_pose_back_from_any_frame():
    rng = np.random.default_rng(0)
    poses, seen_from = rng.uniform((0, 0, 18, 8, -4), (50, 50, 120, 16, 4), (2, 50, 5))
    frames = patch_frames(seen_from)
    assert (
        oriented_boxes.iou(corners(decode(encode(poses, frames), frames)), corners(poses)).min()
        > 0.999
    )


def test_a_vehicle_lies_level_in_the_middle_of_its_patch():
    frames = patch_frames(LORRY)
    rows, columns = np.nonzero(cut_patches(painted(LORRY), frames)[0, ..., 0] > 127)
    assert (rows.mean(), columns.mean()) == pytest.approx((23.5, 23.5), abs=0.3)
    sides = np.array([np.ptp(columns), np.ptp(rows)]) * frames[0, 2:4]
    assert sides == pytest.approx(LORRY[0, 2:4], abs=2)


@pytest.mark.parametrize("seed", range(6))
def test_a_crop_keeps_its_rectangle_on_the_vehicle(seed):
    crop = crop_maker()(np.random.default_rng(seed))
    grey = crop.pixels.mean(axis=2)
    bright = np.argwhere(grey > (grey.max() + np.median(grey)) / 2)[:, ::-1] + 0.5
    assert oriented_boxes.holds(corners(crop.poses)[0], bright).mean() > 0.85
    assert crop.types.tolist() == [[False, False, True]] and crop.poses[0, 5] == 1


def test_a_crop_marks_a_bare_box_and_a_set_of_types():
    crop = crop_maker(name="small", boxed=True)(np.random.default_rng(0))
    assert crop.types.tolist() == [[True, True, False]] and crop.poses[0, 5] == 0


def test_a_bare_box_teaches_no_angle_and_is_content_with_what_fills_it():
    frames, box = patch_frames(LORRY + 0.2), oriented_boxes.bounds(corners(LORRY))[0]
    boxed = np.array([[100, 90, *(box[2:] - box[:2]), 0, 0]])
    right = torch.tensor(encode(LORRY, frames))
    for label, teaches_angle in ((boxed, False), (np.append(LORRY, [[1]], axis=1), True)):
        assert pose_errors(right, frames, label).item() == pytest.approx(0, abs=1e-6)
        wrong = (right + 0.3).requires_grad_()
        pose_errors(wrong, frames, label).sum().backward()
        assert wrong.grad[0, :4].all() and bool(wrong.grad[0, 4:].any()) == teaches_angle


def test_lorries_parked_side_by_side_keep_their_own_ground():
    labels = np.array([[0, 0, 80, 14, 0, 1], [0, 15, 80, 14, 0, 1]], float)
    owners, radii = nearest(np.array([[12.0, 0], [0, 13], [0, 7.4]]), labels)
    assert owners.tolist() == [0, 1, 0] and (radii < 1).tolist() == [True, True, False]


def test_any_member_of_a_set_of_types_is_right():
    car, van, bus = (
        type_loss(20 * own[None], torch.tensor([[True, True, False]])) for own in torch.eye(3)
    )
    assert car == van < 1e-6 and bus > 5


@pytest.mark.parametrize("exhaustive", [True, False])
def test_the_rpn_learns_from_ground_only_where_all_is_labelled(exhaustive):
    recipe = find_recipe("mainside")
    about = Description(recipe.spec, "edge", recipe.settings("edge", {}))
    pictures = crop_maker().ground
    trainer = recipe.trainer(recipe.build(about), about, pictures, torch.device("cpu"))
    _, truths = trainer.tensors([crop_maker(exhaustive)(np.random.default_rng(0))])
    logits = torch.zeros(1, 40, 40, requires_grad=True)
    rpn_losses(logits, torch.ones(1, 24, 20, 20), truths)["rpn"].backward()
    taught = (logits.grad != 0).float().mean()
    assert taught > 0.99 if exhaustive else 0 < taught < 0.05


def test_a_batch_of_unlabelled_ground_teaches_nothing():
    recipe = find_recipe("mainside")
    about = Description(replace(recipe.spec, classes=TYPES), "edge", recipe.settings("edge", {}))
    ground = truth()._replace(exhaustive=False, types=torch.zeros(0, 3, dtype=torch.bool))
    images = torch.randint(256, (2, 64, 64, 3), dtype=torch.uint8)
    assert sum(recipe.build(about).losses(images, [ground] * 2, 0.0).values()) == 0


def test_sets_are_no_classes_and_an_empty_one_is_background():
    image = LabelledImage(Path("a.png"), (99, 99))
    for name in (*TYPES, "small", "boat"):
        image.add(name, np.array([0.0, 0, 9, 9]))
    recipe = find_recipe("mainside")
    settings = recipe.settings("edge", {"sets": "small=car|van,boat="})
    data, classes = recipe.lessons(Dataset.of([image], TYPES), settings)
    assert classes == TYPES and [a.name for a in data.images[0].annotations] == [*TYPES, "small"]


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        ("car", "LABEL=TYPE"),
        ("lorry=car", "no lorry"),
        ("car=van", "labelled van"),
        ("car=", "no class"),
    ],
)
def test_unusable_sets_are_named(sets, words, tmp_path):
    data = write_toy_data(tmp_path, "mainside", name="car")
    done = run(
        "train", "mainside", "--data", data, "--out", tmp_path / "run", "--set", f"sets={sets}"
    )
    assert done.code == 2 and words in done.err.splitlines()[-1]
