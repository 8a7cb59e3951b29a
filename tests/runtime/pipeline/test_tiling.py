"""Tiles and seams: each object once and whole, wherever it lies."""

import threading
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from helpers import blob_detector, blobs, utm, write_raster
from hypothesis import given
from hypothesis import strategies as st

import rsrt
from rsrt.datasets.read import read_dataset
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import areas, covered_area, intersect, iou, overlapping_pairs
from rsrt.runtime.pipeline.seams import merge_scales, merge_tiles
from rsrt.runtime.pipeline.tile_search import sweep, sweep_model
from rsrt.runtime.pipeline.tiling import tile_cores, tile_grid
from rsrt.runtime.preprocess.view import View

seeds = st.integers(0, 2**32 - 1)


def found(*rows):
    rows = np.array(rows, float).reshape(-1, 5)
    return Detections(rows[:, :4], rows[:, 4], np.zeros(len(rows), int))


@given(st.integers(1, 3000), st.integers(1, 3000), st.integers(64, 700), st.floats(0, 0.75))
def test_tiles_cover_the_image_with_the_overlap_asked_for(width, height, side, share):
    tiles = tile_grid(width, height, side, overlap := int(side * share))
    assert covered_area(tiles) == areas(tile_cores(tiles)).sum() == width * height
    assert tiles.min() == 0 and (tiles[:, 2:] <= (width, height)).all()
    assert (tiles[:, 2:] - tiles[:, :2] == np.minimum(side, (width, height))).all()
    for axis in (0, 1):
        assert (np.diff(np.unique(tiles[:, axis])) <= side - overlap).all()


@given(seeds)
def test_overlapping_pairs_equals_comparing_every_pair(seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(-300, 300, (90, 2))
    boxes = np.hstack([starts, starts + rng.exponential(30, (90, 2))])
    a, b = np.split(boxes, [rng.integers(90)])
    expected = np.argwhere(areas(intersect(a[:, None], b)) > 0).tolist()
    assert sorted(np.column_stack(overlapping_pairs(a, b)).tolist()) == expected


@given(seeds)
def test_crowded_objects_come_back_exactly(seed):
    """Neighbours are as little as a pixel apart, and many lie on seams and corners."""
    rng = np.random.default_rng(seed)
    size = tuple(rng.integers(60, 450, 2).tolist())
    xs, ys = (np.cumsum([0, *rng.integers(6, 41, 80)]) for _ in size)
    cells = [(xs[i], ys[j], xs[i + 1] - 1, ys[j + 1] - 1) for i, j in np.ndindex(40, 40)]
    truth = [
        cell for cell in cells if cell[2] <= size[0] and cell[3] <= size[1] and rng.random() < 0.7
    ]
    result = blob_detector().detect(blobs(size, *truth))
    assert sorted(map(tuple, result.boxes.tolist())) == sorted(truth)


@given(st.integers(0, 190), st.integers(0, 190), st.integers(49, 200), st.integers(10, 200))
def test_an_object_larger_than_the_overlap_is_pieced_together(left, top, width, height):
    box = [left, top, left + width, top + height]
    assert blob_detector().detect(blobs((400, 400), box)).boxes.tolist() == [box]


TWO_TILES, SIZE = np.array([(0, 0, 100, 100), (50, 0, 150, 100)]), (150, 100)


def test_a_whole_view_beats_a_more_confident_piece():
    merged = merge_tiles(
        [found((80, 10, 94, 40, 0.99)), found((30, 10, 70, 40, 0.8))], TWO_TILES, SIZE
    )
    assert merged.boxes.tolist() == [[80, 10, 120, 40]]


def test_a_piece_that_the_next_tile_saw_whole_and_rejected_is_dropped():
    assert len(merge_tiles([found((85, 10, 100, 40, 0.9)), found()], TWO_TILES, SIZE).boxes) == 0
    assert len(merge_tiles([found((70, 10, 90, 40, 0.9)), found()], TWO_TILES, SIZE).boxes) == 1


def test_overlapping_neighbours_that_a_tile_told_apart_stay_apart():
    left = found((55, 10, 85, 40, 0.9), (65, 10, 95, 40, 0.8))
    right = found((5, 10, 35, 40, 0.8), (15, 10, 45, 40, 0.9))
    merged = merge_tiles([left, right], TWO_TILES, SIZE)
    assert sorted(merged.boxes.tolist()) == [[55, 10, 85, 40], [65, 10, 95, 40]]


def test_of_two_scales_the_better_view_of_an_object_stays():
    fine = found((10, 10, 20, 20, 0.6), (200, 0, 230, 30, 0.9))
    coarse = found((0, 0, 100, 100, 0.9), (198, 0, 234, 33, 0.7))
    merged = merge_scales([fine, coarse])
    assert merged.boxes.tolist() == [[10, 10, 20, 20], [200, 0, 230, 30], [0, 0, 100, 100]]
    assert merged.scores[0] < 0.1 and merged.scores[1:].tolist() == [0.9, 0.9]


def test_a_whole_is_not_marked_down_for_a_surer_part():
    merged = merge_scales([found((10, 10, 20, 20, 0.95)), found((0, 0, 300, 40, 0.8))])
    assert merged.scores.tolist() == [0.95, 0.8]


def test_a_tile_that_reaches_a_cap_is_searched_again_in_parts():
    truth = [(x, y, x + 4, y + 4) for x in range(2, 120, 15) for y in range(2, 120, 15)]
    result = blob_detector(cap=20).detect(blobs((128, 128), *truth))
    assert sorted(map(tuple, result.boxes.tolist())) == sorted(truth) and not result.warnings
    (warning,) = blob_detector(cap=2).detect(blobs((128, 128), *truth)).warnings
    assert "reached its cap on detections in 1 of 1 tiles" in warning


def test_empty_tiles_are_skipped_and_counted():
    image = blobs((1000, 128), (10, 10, 20, 20))
    image[:, 200:] = 0
    result = blob_detector().detect(image)
    assert len(result) == 1 and 0.7 < result.to_dict()["skipped"] < 0.8
    assert "no valid pixels" in blob_detector().detect(image * 0).warnings[0]


def marked(value):
    return Detections.none()._replace(overflow=int(value))


def test_reading_goes_on_while_a_tile_is_being_detected():
    with SceneSource(np.ones((64, 4096), np.uint8)).open() as scene:
        read, further = scene.raster.read, threading.Event()

        def watched(level, rows, columns):
            if columns.start:
                further.set()
            return read(level, rows, columns)

        scene.raster.read = watched
        tiles = tile_grid(4096, 64, 1024, 0)
        results = sweep(
            View(scene, (1, 1), 1), tiles, lambda *_: marked(further.wait(30)), threads=1
        )
        assert [found.overflow for _, found in results] == [True] * 4


class Batching:
    """It finds the value of each tile's first pixel."""

    def __init__(self, on_gpu, meanwhile=lambda: None):
        self.on_gpu, self.meanwhile, self.sizes = on_gpu, meanwhile, []

    def __call__(self, pixels, intra_op):
        return self.batch([pixels], intra_op)[0]

    def batch(self, tiles, intra_op):
        self.sizes.append(len(tiles))
        self.meanwhile()
        return [marked(own[0, 0, 0]) for own in tiles]


@pytest.mark.parametrize(
    ("threads", "on_gpu", "ranked", "most"),
    [(1, False, False, 4), (8, False, False, 2), (16, True, False, 4), (1, False, True, 1)],
)
def test_tiles_go_in_batches_and_one_by_one_against_a_deadline(threads, on_gpu, ranked, most):
    image = np.tile(np.arange(50, dtype=np.uint8).repeat(64) * 5, (64, 1))  # the first is blank
    with SceneSource(image).open() as scene:
        view, model = View(scene, (1, 1), 1), SimpleNamespace(detect=Batching(on_gpu))
        found = list(sweep_model(model, view, tile_grid(3200, 64, 64, 0), threads, ranked))
    marks = [(n, own and own.overflow) for n, own in found]
    assert marks == [
        (0, None),
        *((n, 5 * n) for n in range(1, 50)),
    ]
    assert max(model.detect.sizes) == most and model.detect.sizes[-1] == 1


def test_later_batches_are_read_while_a_gpu_works_even_on_one_thread():
    with SceneSource(np.ones((64, 24 * 1024), np.uint8)).open() as scene:
        read, third_batch, waits = scene.raster.read, threading.Event(), []

        def watched(level, rows, columns):
            if 11 * 1024 <= (columns.start or 0) < 12 * 1024:
                third_batch.set()
            return read(level, rows, columns)

        view, tiles = View(scene, (1, 1), 1), tile_grid(24 * 1024, 64, 1024, 0)
        assert view.read(tiles[0]).all()  # which settles its exposure
        scene.raster.read = watched
        model = SimpleNamespace(detect=Batching(True, lambda: waits.append(third_batch.wait(10))))
        assert len(list(sweep_model(model, view, tiles, 1))) == 24 and all(waits)


def test_results_do_not_depend_on_the_thread_count(airport, tmp_path):
    scene = write_raster(tmp_path / "a.tif", np.tile(airport[0], (2, 2, 1)), tiled=True, **utm(20))
    results = [rsrt.load("hemcnn", threads=n).detect(scene, min_score=0.02) for n in (1, 2, 5, 32)]
    assert (results[0].scores > 0.9).sum() == 4
    for other in results[1:-1]:
        assert np.array_equal(other.boxes, results[0].boxes)
        assert np.array_equal(other.scores, results[0].scores)
    # With so many, an augmented box differs in float32's last bit.
    np.testing.assert_allclose(results[-1].boxes, results[0].boxes, atol=2e-4, rtol=0)
    np.testing.assert_allclose(results[-1].scores, results[0].scores, atol=1e-6, rtol=0)


def slide(detector, pixels, truth, gsd, side, offsets):
    """The IoU [detections, objects] with `pixels` at each offset in a plain scene."""
    for offset in offsets:
        scene = np.full((side, side, 3), np.median(pixels), np.uint8)
        scene[offset:, offset:][: pixels.shape[0], : pixels.shape[1]] = pixels
        yield iou(detector.detect(scene, gsd=gsd).boxes[:, None] - offset, truth)


@pytest.mark.parametrize("name", ["wide_001", "wide_061"])
def test_a_real_airport_slid_across_seams_and_corners_is_found_once(data, hemcnn, name):
    (image,) = (
        i for i in read_dataset(data / "airports/val.json", "val").images if i.path.stem == name
    )
    pixels, truth = cv2.imread(str(image.path))[..., ::-1], image.annotations[0].box[None]
    for overlaps in slide(hemcnn, pixels, truth, 20, 1200, range(0, 600, 37)):
        assert (overlaps > 0).sum() == 1 and overlaps.max() > 0.5


def test_real_aircraft_slid_across_seams_and_corners_are_found_once(data, aircraft):
    image = max(
        read_dataset(data / "airplanes/val.json", "val").images, key=lambda i: len(i.annotations)
    )
    pixels = cv2.resize(cv2.imread(str(image.path)), (1280, 1280), interpolation=cv2.INTER_AREA)[
        ..., ::-1
    ]
    truth = np.array([a.box for a in image.annotations if not a.ignore]) / 2
    for overlaps in slide(aircraft, pixels, truth, 1, 1900, range(0, 620, 43)):
        assert (overlaps > 0.35).sum(axis=0).max() == 1
        assert (overlaps.max(axis=0) > 0.5).mean() > 0.85
