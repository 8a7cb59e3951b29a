"""The bundled `mabn` on crowded and large ships, on dry cities, and behind its gate."""

import cv2
import numpy as np
import pytest
from helpers import write_raster

import rsrt
from rsrt.datasets.read import read_dataset
from rsrt.runtime.diagnostics.synthetic.probes import render_sea
from rsrt.runtime.ops.boxes import iou

HULL = (30, 9)  # pixels


@pytest.fixture(scope="module")
def mabn():
    return rsrt.load("mabn", engine="ort")


def sea(side, boxes, level=20):
    """Speckled amplitude [side, side], with a drawn ship in each of `boxes`."""
    mean = np.full((side, side), level, np.uint8)
    for left, top, right, bottom in np.asarray(boxes).tolist():
        middle, size = (
            ((left + right - 1) / 2, (top + bottom - 1) / 2),
            (right - left, bottom - top),
        )
        cv2.ellipse(mean, (middle, size, 0), 240, cv2.FILLED)
    power = np.random.default_rng(0).standard_gamma(3, (side * 2 // 3,) * 2, np.float32) / 3
    return (mean * np.sqrt(cv2.resize(power, (side, side)))).clip(1, 255).astype(np.uint8)


def share_found(boxes, result, fit=0.5):
    ships = result.boxes[result.labels == "ship"]
    return (iou(boxes[:, None], ships).max(axis=1, initial=0) > fit).mean()


def stored(image):
    return cv2.imread(str(image.path), cv2.IMREAD_GRAYSCALE)


def grid(size, gap):
    axes = [np.arange(16, 496 - side, side + gap) for side in size]
    corners = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return np.hstack([corners, corners + size])


@pytest.mark.parametrize(("gap", "least"), [(32, 0.98), (22, 0.98), (12, 0.94)])
def test_a_grid_of_close_ships_is_found(mabn, gap, least):
    boxes = grid(HULL, gap)
    found = mabn.detect(sea(512, boxes), sar_scale="amplitude")
    assert share_found(boxes, found) >= least and len(found) <= len(boxes) and not found.warnings


def test_grids_of_real_ships_are_found(mabn, data):
    images, shares = read_dataset(data / "sar/val.json", "val").images, []
    lone = [i for i in images if [a.name for a in i.annotations] == ["ship"]]
    for image in [i for i in lone if 20 < np.ptp(i.boxes().reshape(2, 2), axis=0).max() < 45][:6]:
        pixels, (left, top, right, bottom) = stored(image), image.boxes()[0].astype(int)
        boxes = grid((right - left, bottom - top), 22)
        scene = sea(512, [], np.median(pixels))
        for box in boxes:
            scene[box[1] : box[3], box[0] : box[2]] = pixels[top:bottom, left:right]
        shares.append(share_found(boxes, mabn.detect(scene, sar_scale="amplitude")))
    assert len(shares) == 6 and np.mean(shares) >= 0.95


def test_a_dry_city_has_hardly_a_bridge(mabn, data):
    images = read_dataset(data / "sentinel1/val.json", "val").images
    assert sum((mabn.detect(i.path, gsd=i.gsd).labels == "bridge").sum() for i in images) <= 5


@pytest.mark.parametrize(("level", "scale"), [(20, "amplitude"), (70, "amplitude"), (20, "db")])
def test_the_gate_skips_an_empty_sea_and_loses_no_ship(mabn, tmp_path, level, scale):
    corners = np.array([(3, 700), (497, 505), (1009, 1500), (2330, 2380)])
    boxes = np.vstack([np.hstack([corners, corners + HULL]), [(1330, 420, 1510, 450)]])
    pixels = sea(2400, boxes, level).astype(np.float32)
    values = 20 * np.log10(pixels / 400) if scale == "db" else (40 * pixels).astype(np.uint16)
    found = mabn.detect(
        write_raster(tmp_path / "sea.tif", values),
        sar_scale=scale,
        prefilter="gate",
        min_score=0.55,
    )
    assert share_found(boxes, found) == 1 and len(found) == len(boxes)
    assert found.to_dict()["skipped"] > 0.5


def test_a_busy_start_does_not_turn_the_gate_off(mabn):
    scene = sea(2560, [], 22)
    scene[:900, :2400] = np.tile(render_sea()[0][..., 0], (3, 6))
    found = mabn.detect(scene, sar_scale="amplitude", prefilter="gate")
    assert len(found) >= 6 * 18 and found.to_dict()["skipped"] > 0.4


def test_the_gate_skips_a_real_city_and_keeps_real_ships(mabn, data):
    cities, seas = (read_dataset(data / n / "val.json", "val").images for n in ("sentinel1", "sar"))
    land = np.vstack([np.hstack([stored(i) for i in cities[n : n + 2]]) for n in (0, 2)])
    pieces = [np.pad(stored(i), (0, 512), "symmetric")[:512, :512] for i in seas[6::14][:8]]
    scene = np.hstack([land, np.vstack([np.hstack(pieces[n : n + 2]) for n in (0, 2, 4, 6)])])
    gated, full = (mabn.detect(scene, sar_scale="amplitude", prefilter=p) for p in ("gate", "none"))
    ships = full.boxes[full.labels == "ship"]
    assert len(ships) > 15 and share_found(ships, gated, fit=0.9) >= 0.99
    assert gated.to_dict()["skipped"] > 0.35
