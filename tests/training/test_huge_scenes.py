"""Training on windows of scenes, on labelled ground, and apart from the validation ground."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from helpers import blobs, run, run_json, seen, utm, write_raster
from map_labels import feature, ring, shifted, write_layer
from toy_data import QUICK

from rsrt.datasets.holding_out import hold_out
from rsrt.datasets.read import read_dataset
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.training.checkpoint import load_checkpoint
from rsrt.training.data import pictures as loading
from rsrt.training.data.pictures import load_pictures, working_gsd

SPEC = ModelSpec("blobs", "blobs", ("object",), 128, 48, gsd=1, gsd_range=(0.2, 2))
BOXES = [(x, y, x + 24, y + 16) for x in range(20, 1000, 110) for y in range(30, 700, 96)]


def write_scene(folder, pixels=None, boxes=BOXES):
    write_raster(
        folder / "a.tif", blobs((1100, 760), *boxes) if pixels is None else pixels, **utm(1)
    )
    write_layer(folder / "objects.geojson", [feature(ring(box)) for box in boxes])
    return folder


@pytest.mark.parametrize("free", [2**40, 0], ids=["kept", "disk full"])
def test_windows_are_the_pixels_that_inference_sees(tmp_path, monkeypatch, free):
    noise = np.random.default_rng(0).integers(300, 900, (760, 1100, 3))
    pixels = (noise * np.linspace(1, 9, 1100)[:, None]).astype(np.uint16)
    dataset = read_dataset(write_scene(tmp_path, pixels), "train")
    monkeypatch.setattr(loading, "LARGEST", 10**4)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=free))
    pieces = load_pictures(dataset, replace(SPEC, gsd=2, light="local"))
    whole, objects = seen(tmp_path / "a.tif", 2, contrast="local"), set()
    assert len(pieces) == 6
    for piece in pieces:
        own = piece.pixels()
        fits = cv2.matchTemplate(whole[..., 0], own[:20, :20, 0], cv2.TM_SQDIFF)
        left, top = cv2.minMaxLoc(fits)[2]
        assert np.array_equal(own, whole[top : top + piece.size[1], left : left + piece.size[0]])
        for outline in piece.objects:
            objects.add(tuple(np.rint(2 * bounds(np.add(outline.points, (left, top))))))
    assert objects == set(BOXES)


def test_pictures_beyond_the_memory_come_back_from_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "MEMORY", 0)
    (picture,) = load_pictures(read_dataset(write_scene(tmp_path), "train"), SPEC)
    expected = seen(tmp_path / "a.tif")
    picture.pixels()[:] = 0
    (tmp_path / "a.tif").unlink()
    assert np.array_equal(picture.pixels(), expected)


def bright_spots(picture):
    stats = cv2.connectedComponentsWithStats((picture.pixels()[..., 0] > 127).view(np.uint8))[2]
    return stats[1:]


def test_ground_that_was_not_labelled_is_never_shown(tmp_path):
    write_scene(tmp_path, blobs((1100, 760), *BOXES), [box for box in BOXES if box[0] < 300])
    write_layer(tmp_path / "labelled.geojson", [feature(ring([0, 0, 256, 200]))])
    (picture,) = load_pictures(read_dataset(tmp_path, "train"), replace(SPEC, tile=512))
    spots = bright_spots(picture)
    assert len(picture.objects) == len(spots) == 6 and (spots[:, 4] == 24 * 16).all()
    assert picture.size.max() < 270


def test_no_ground_is_on_both_sides_of_a_split_even_in_overlapping_scenes(tmp_path):
    """Each object has its own shade, by which it is known in any scene and any window."""
    pixels = blobs((1100, 760))
    for shade, (left, top, right, bottom) in enumerate(BOXES, 150):
        pixels[top:bottom, left:right] = shade
    write_scene(tmp_path, pixels)
    write_raster(tmp_path / "b.tif", pixels[210:, 330:], **shifted(330, 210))
    dataset = read_dataset(tmp_path, "train")
    train, val = hold_out(dataset, 0.25)
    assert train.objects + val.objects == dataset.objects
    assert val.objects / dataset.objects == pytest.approx(0.25, abs=0.06)
    shades = [
        {shade for own in load_pictures(part, SPEC) for shade in np.unique(own.pixels())} - {0, 30}
        for part in (train, val)
    ]
    assert not shades[0] & shades[1] and len(shades[0] | shades[1]) == len(BOXES)
    points = np.random.default_rng(0).random((500, 2)) * (770, 550)
    in_val = val.images[1].coverage.holds(points)
    assert (in_val != train.images[0].coverage.holds(np.add(points, (330, 210)))).all()
    assert in_val.any() and hold_out(dataset, 0.25)[1].objects == val.objects


def test_images_with_no_place_go_whole_to_one_side(tmp_path):
    for n in range(20):
        write_raster(tmp_path / f"{n}.tif", blobs((90, 90)))
        (tmp_path / f"{n}.txt").write_text("0 0.5 0.5 0.1 0.1")
    train, val = hold_out(read_dataset(tmp_path, "train"), 0.2)
    assert (len(train.images), len(val.images)) == (16, 4)
    assert not any(image.coverage for image in train.images + val.images)


def test_the_working_resolution_makes_long_objects_fit(tmp_path):
    dataset = read_dataset(write_scene(tmp_path), "train")
    assert working_gsd(dataset, longest=48) == (1, 1)
    assert working_gsd(dataset, longest=10) == (pytest.approx(4, abs=0.2), 1)
    assert working_gsd(dataset, longest=10, shortest=12) == (pytest.approx(2, abs=0.1), 1)


def test_the_whole_loop_from_a_layer(tmp_path):
    data, out = write_scene(tmp_path), tmp_path / "run"
    split = ["--data", data, "--val-share", 0.2, "--classes", "object=buoy"]
    command = ["train", "aircraft", *split, *QUICK, "--steps", 2, "--out", out]
    done = run(*command)
    assert done.code == 0 and "train: 1 images (1 used in part)" in done.err, done.err
    for name in ("samples", "curves", "precision-recall", "mistakes"):
        assert cv2.imread(str(out / f"{name}.png")).std() > 10
    assert run(*command, "--resume").code == 0
    trained = load_checkpoint(out, "aircraft")
    assert trained.state["history/losses"][:, 0].tolist() == [1, 2, 3, 4]
    split[-1], drawn = "object=airplane", tmp_path / "mistakes.png"
    scored = run_json("eval", "aircraft", *split, "--json", "--mistakes", drawn)
    assert scored["objects"] == trained.about.card["val"]["objects"] < 20 and drawn.exists()
