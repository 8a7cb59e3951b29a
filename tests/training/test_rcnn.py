"""What an R-CNN learns from: poses, hills, chips and sets of types."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from helpers import run
from toy_data import QUICK, write_toy_data
from toy_pictures import maker, picture
from toy_targets import truth

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.graphs.detectors.rcnn import RcnnParameters
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.pipeline.model_search import views_for
from rsrt.training.checkpoint import Description
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.networks.centre_rpn import Grid, Hills, rpn_losses
from rsrt.training.networks.chip_sampler import NEGATIVE, POSITIVE, cut_chips, sample_chips
from rsrt.training.networks.poses import chip_frames, decode, encode, overlaps, pose_errors
from rsrt.training.networks.rcnn import type_loss
from rsrt.training.networks.targets import Targets
from rsrt.training.recipes import find_recipe

LORRY = np.array([[100.0, 90, 60, 14, 0.5]])
TYPES, GRID = ("car", "van", "bus"), Grid(40, 4)


def corners(poses):
    return oriented_boxes.rectangles(poses[:, :2], poses[:, 2:4], poses[:, 4])


def patch_frames(poses):
    return chip_frames(poses, RcnnParameters(chip_margin=(20, 36), chip_growth=(1.2, 0.35)))


def painted(pose):
    pixels = np.zeros((200, 200, 3), np.uint8)
    return cv2.fillConvexPoly(pixels, np.int32((corners(pose)[0] - 0.5) * 16), (255,) * 3, shift=4)


def crop_maker(**label):
    outline = Outline(corners(LORRY)[0], 0, False, **{"name": "bus", **label})
    lorry = Picture(lambda: painted(LORRY), np.array([200, 200]), [outline])
    sets = {"small": ("car", "van")}
    return maker([lorry], TYPES, sets=sets, crop=160, object_share=1, zoom=(0.75, 1.33))


def targets(*poses, exhaustive=True, ignored=()):
    labels = np.array([(*pose, 1) for pose in poses], float)
    regions, types = [np.reshape(ignored, (-1, 4))], np.ones((len(poses), 1), bool)
    return Targets(np.zeros(len(poses), int), labels, types, regions, np.array([exhaustive]))


def about_of(name, pictures, **overrides):
    recipe = find_recipe(name)
    spec = replace(recipe.spec, classes=("a",))
    return recipe.plan(Description(spec, "edge", recipe.settings(overrides)), pictures)


def test_a_code_gives_its_pose_back_from_any_frame():
    rng = np.random.default_rng(0)
    poses, seen_from = rng.uniform((0, 0, 18, 8, -4), (50, 50, 120, 16, 4), (2, 50, 5))
    frames = patch_frames(seen_from)
    assert (
        oriented_boxes.iou(corners(decode(encode(poses, frames), frames)), corners(poses)).min()
        > 0.999
    )


def test_a_vehicle_lies_level_in_the_middle_of_its_patch():
    frames, images = patch_frames(LORRY), np.stack([255 - painted(LORRY), painted(LORRY)])
    chips = cut_chips(torch.from_numpy(images), np.array([1]), frames)
    rows, columns = np.nonzero(chips[0, ..., 0].numpy() > 127)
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


def test_lorries_parked_side_by_side_keep_their_own_hills():
    hills = Hills.of(targets((80, 62, 80, 14, 0), (80, 77, 80, 14, 0)), GRID)
    x, y = GRID.frames(hills.cells)[:, :2].T
    assert np.array_equal(hills.owners, y > 69.5) and len(set(hills.cells)) == len(x)
    assert set(y[hills.heights == 1]) == {62, 78} and hills.heights[y == 70].max() < 0.2
    assert np.ptp(x[hills.heights > 0.3]) > np.ptp(y[(hills.heights > 0.3) & (y < 70)])


def test_a_pose_is_matched_by_its_place_and_size_but_not_by_its_angle():
    label, poses = np.append(LORRY, [[1]], axis=1), LORRY.repeat(4, axis=0)
    poses[1, 4], poses[2, 2:4] = 2, (30, 7)
    poses[3, :2] += 7 * np.array([-np.sin(0.5), np.cos(0.5)])
    assert overlaps(poses, label.repeat(4, axis=0)) == pytest.approx([1, 1, 1 / 4, 1 / 3])


def test_half_the_chips_are_on_objects_and_half_where_the_rpn_is_most_wrong():
    own = targets(*[(x, 30, 24, 10, 1) for x in range(20, 150, 16)], ignored=[(0, 120, 50, 160)])
    logits = torch.rand(1, 40, 40) - 9
    logits[0, 25, 30] = logits[0, 35, 5] = 2  # a false alarm, and one on ignored ground
    chosen = sample_chips(
        logits, np.zeros((1600, 6)), own, GRID, Hills.of(own, GRID), 8, np.random.default_rng(0)
    )
    assert (chosen.overlaps >= NEGATIVE).sum() == 4 and (chosen.overlaps >= POSITIVE).any()
    places = chosen.poses[:, :2].tolist()
    assert [122, 102] in places and [22, 142] not in places


def test_any_member_of_a_set_of_types_is_right():
    car, van, bus = (
        type_loss(20 * own[None], torch.tensor([[True, True, False]])) for own in torch.eye(3)
    )
    assert car == van < 1e-6 and bus > 5


@pytest.mark.parametrize("exhaustive", [True, False])
def test_the_rpn_learns_from_ground_only_where_all_is_labelled(exhaustive):
    own, logits = (
        targets(LORRY[0], exhaustive=exhaustive),
        torch.zeros(1, 40, 40, requires_grad=True),
    )
    rpn_losses(logits, torch.ones(1600, 6), own, GRID, Hills.of(own, GRID))["rpn"].backward()
    taught = (logits.grad != 0).float().mean()
    assert taught > 0.99 if exhaustive else 0 < taught < 0.05


def test_a_batch_of_unlabelled_ground_teaches_nothing():
    recipe = find_recipe("mainside")
    about = Description(replace(recipe.spec, classes=TYPES), "edge", recipe.settings({}))
    ground = truth()._replace(exhaustive=False, types=np.zeros((0, 3), bool))
    images = torch.randint(256, (2, 64, 64, 3), dtype=torch.uint8)
    assert sum(recipe.build(about).losses(images, [ground] * 2, 0.0).values()) == 0


def test_sets_are_no_classes_and_an_empty_one_is_background():
    image = LabelledImage(Path("a.png"), (99, 99))
    for name in (*TYPES, "small", "boat"):
        image.add(name, np.array([0.0, 0, 9, 9]))
    recipe = find_recipe("mainside")
    settings = recipe.settings({"sets": "small=car|van,boat="})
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
        "train",
        "mainside",
        "--data",
        data,
        "--out",
        tmp_path / "run",
        "--set",
        f"sets={sets}",
        *QUICK,
    )
    assert done.code == 2 and words in done.err.splitlines()[-1]


def test_objects_from_8_to_600_px_get_a_finer_rpn_and_a_coarser_view():
    usual = about_of("mainside", [picture(99, 99, (9, 9, 39, 20))])
    assert (usual.spec.scales, usual.settings["rpn_reduction"]) == ((1,), 2)
    wide = about_of(
        "mainside", [picture(700, 99, (9, 9, 17, 12)), picture(700, 99, (9, 9, 609, 80))] * 5
    )
    assert (wide.spec.scales, wide.settings["rpn_reduction"]) == ((1, 4.6), 1)
    for gsd, finest in ((0.1, 2), (None, 1.3)):
        with SceneSource(np.ones((2000, 2000), np.uint8), gsd).open() as scene:
            reductions = [view.reduction[0] for view in views_for(wide.spec, scene)]
        assert reductions == pytest.approx([finest, 4.6 * finest])


@pytest.mark.parametrize("name", ["aircraft", "mainside"])
@pytest.mark.parametrize("oriented", ["true", "false"])
@pytest.mark.parametrize("extension", ["side", "none"])
def test_every_kind_teaches_all_its_networks(name, oriented, extension):
    scene, recipe = picture(200, 200, (90, 90, 130, 110)), find_recipe(name)
    scene = replace(scene, pixels=lambda own=scene: own.pixels()[..., : recipe.spec.bands].copy())
    kind = {"oriented": oriented, "extension": extension, "glance_width": "16", "trunk": "plain"}
    about = about_of(name, [scene], crop="96", batch="2", chips="8", **kind)
    make, rng = recipe.crops(about, [scene]), np.random.default_rng(0)
    torch.manual_seed(0)
    trainer = recipe.trainer(network := recipe.build(about), about, make, torch.device("cpu"))
    for step in range(2):
        losses = trainer.step([make(rng) for _ in range(4)], step, 0.9)
    assert ("side" in losses) == (extension == "side")
    assert all(own.grad.any() for own in network.parameters() if own.ndim == 4)
