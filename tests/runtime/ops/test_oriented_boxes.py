"""Oriented boxes: the arithmetic against plain loops, and then seams, turns and pixels."""

import numpy as np
import pytest
import rasterio
from helpers import write_raster
from oriented_shapes import as_detections, assert_found_once, draw, lorries, lorry_detector
from references import plain_oriented_iou, plain_oriented_nms, plain_shared_area

from rsrt.runtime.ops import boxes, oriented_boxes
from rsrt.runtime.pipeline.seams import merge_scales, merge_tiles


def scattered(seed, count, field=80):
    rng = np.random.default_rng(seed)
    return lorries(*rng.uniform((0, 0, 10, 3, -180), (field, field, 60, 25, 180), (count, 5)))


@pytest.mark.parametrize("pixel", [(1, 1), (1, 2.5), (-1, 1)])
def test_iou_equals_plain_clipping(pixel):
    shapes = scattered(0, 40) * pixel
    expected = np.array([[plain_oriented_iou(a, b) for b in shapes] for a in shapes])
    assert (expected > 0.1).sum() > 100
    assert oriented_boxes.iou(shapes[:, None], shapes) == pytest.approx(expected, abs=1e-9)
    far = shapes + 200_000
    assert oriented_boxes.iou(far[:, None], far) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("degrees", [0, 30, 45, 90])
def test_edges_that_touch_or_coincide(degrees):
    starts = np.random.default_rng(0).integers(0, 4, (60, 4)).astype(float)
    upright = np.hstack([starts[:, :2], starts[:, :2] + starts[:, 2:]])  # some have no area
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    shapes = boxes.corners(upright) @ np.array([(cos, sin), (-sin, cos)])
    real = boxes.areas(upright) > 0
    assert oriented_boxes.iou(shapes[real, None], shapes) == pytest.approx(
        boxes.iou(upright[real, None], upright), abs=1e-9
    )


def test_clipping_to_a_box_that_may_be_open_on_some_sides():
    shapes, window = scattered(1, 40), boxes.corners(np.array([20, -1e4, 1e4, 50]))
    clipped = oriented_boxes.clip(shapes, np.array([20, -np.inf, np.inf, 50]))
    assert oriented_boxes.areas(clipped) == pytest.approx(
        [plain_shared_area(s, window) for s in shapes]
    )


@pytest.mark.parametrize("threshold", [0.05, 0.3, 0.5])
def test_nms_equals_the_plain_loop(threshold):
    shapes, scores = scattered(2, 120, field=90), np.random.default_rng(2).random(120).round(1)
    kept = oriented_boxes.nms(shapes, scores, threshold).tolist()
    assert kept == plain_oriented_nms(shapes, scores, threshold) and 5 < len(kept) < 118
    assert not len(oriented_boxes.nms(shapes[:0], scores[:0], threshold))


def car_park(x, y, degrees):
    """Five lorries side by side, whose upright boxes overlap heavily when they are slanted."""
    across = np.array([-np.sin(np.radians(degrees)), np.cos(np.radians(degrees))]) * 13
    return lorries(*[(*((x, y) + n * across), 52, 10, degrees) for n in range(-2, 3)])


@pytest.mark.parametrize("degrees", [0, 20, 45, 100, 135])
def test_parked_lorries_slid_across_seams_and_corners_are_found_once_and_whole(degrees):
    for x in range(50, 200, 7):
        truth = car_park(x, 50 + (3 * x) % 150, degrees)
        image = draw((256, 256), truth)
        result, unsliced = lorry_detector().detect(image), lorry_detector(tile=256).detect(image)
        assert_found_once(result.corners, truth, 0.8)
        assert_found_once(result.corners, unsliced.corners, 0.99)


@pytest.mark.parametrize("degrees", [0, 8, 30, 45, 80, 120])
def test_ships_longer_than_a_tile_are_pieced_together_side_by_side(degrees):
    across = np.array([-np.sin(np.radians(degrees)), np.cos(np.radians(degrees))]) * 26
    for x in range(130, 230, 9):
        middle = np.array([x, 130 + (3 * x) % 100])
        truth = lorries((*middle, 190, 20, degrees), (*(middle + across), 170, 22, degrees))
        result = lorry_detector(overlap=40).detect(draw((360, 360), truth))
        assert_found_once(result.corners, truth, 0.88)
        assert result.boxes == pytest.approx(oriented_boxes.bounds(result.corners).clip(0, 360))


def test_turning_a_scene_by_quarters_turns_its_results():
    truth = np.vstack([car_park(100, 90, 35), car_park(230, 120, 110)])
    image, detector = draw((330, 210), truth), lorry_detector()
    expected = detector.detect(image).corners
    assert_found_once(expected, truth, 0.8)
    for _ in range(3):
        expected = np.stack([expected[..., 1], image.shape[1] - expected[..., 0]], axis=-1)
        image = np.rot90(image)
        assert_found_once(detector.detect(image).corners, expected, 0.99)


def test_oblong_pixels_give_the_shape_and_size_on_the_ground(tmp_path):
    on_ground, pixel = lorries((150, 140, 56, 20, 30)), (0.5, 2)
    transform = rasterio.Affine(pixel[0], 0, 5e5, 0, -pixel[1], 5.3e6)
    image = draw((600, 150), on_ground / pixel)
    scene = write_raster(tmp_path / "a.tif", image, crs="EPSG:32633", transform=transform)
    result = lorry_detector(gsd=1, gsd_range=(0.3, 3)).detect(scene)
    assert_found_once(result.corners, on_ground / pixel, 0.9)
    (found,) = result.to_dict()["detections"]
    measured = found["length_m"], found["breadth_m"], found["heading"]
    assert measured == pytest.approx((56, 20, 120), abs=1.5)


def test_neighbours_that_different_tiles_or_scales_saw_stay_apart():
    first, second = car_park(75, 50, 45)[:2, None] * 0.5 + (37, 20)
    assert boxes.iou(oriented_boxes.bounds(first), oriented_boxes.bounds(second)) > 0.4

    def found(corners):
        return as_detections(corners, np.array([0.9]))

    tiles = np.array([(0, 0, 100, 100), (50, 0, 150, 100)])
    for other, count in ((second, 2), (first, 1)):
        merged = merge_tiles([found(first), found(other - (50, 0))], tiles, (150, 100))
        assert len(merged.corners) == count
        assert len(merge_scales([found(first), found(other)]).corners) == count


def test_the_border_of_the_scene_cuts_the_box_but_not_the_rectangle():
    result = lorry_detector().detect(draw((100, 100), lorries((10, 50, 60, 16, 30))))
    assert result.boxes[0, 0] == 0 and result.corners[0, :, 0].min() < -3
