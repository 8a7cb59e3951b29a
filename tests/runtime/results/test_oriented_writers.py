"""Oriented boxes in every format, and captions that hide nothing."""

import csv
import io
import json
import pickle
import zipfile
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import rasterio
import rasterio.warp
from browser import page_of
from helpers import blob_detector, blobs, utm, write_raster
from oriented_shapes import assert_found_once, draw, lorries, lorry_detector

from rsrt.datasets.read import read_dataset
from rsrt.runtime.ops import boxes, oriented_boxes
from rsrt.runtime.results.writers.captions import place_captions

TRUTH = lorries((100, 90, 100, 24, 30))
IMAGE = draw((200, 200), TRUTH)
YELLOW = (0, 213, 255)


def detect(path, **profile):
    return lorry_detector("long vehicle", tile=256).detect(write_raster(path, IMAGE, **profile))


@pytest.fixture
def result(tmp_path):
    return detect(tmp_path / "a.tif", **utm(0.5))


def picture(result):
    return cv2.imdecode(np.frombuffer(result.to_bytes("png"), np.uint8), cv2.IMREAD_COLOR)


def test_json_gives_the_corners_and_what_is_known_of_the_ground(result):
    (found,) = json.loads(result.to_bytes("json"))["detections"]
    assert np.array(found["corners"]) == pytest.approx(TRUTH[0], abs=1)
    assert found["box"] == pytest.approx(oriented_boxes.bounds(np.array(found["corners"])))
    measured = found["length_m"], found["breadth_m"], found["heading"]
    assert measured == pytest.approx((50, 12, 120), abs=0.5)
    for gsd, keys in ((None, {"corners"}), (0.5, {"corners", "length_m", "breadth_m"})):
        (unplaced,) = lorry_detector().detect(IMAGE, gsd=gsd).to_dict()["detections"]
        assert unplaced.keys() & {"corners", "length_m", "breadth_m", "heading"} == keys


def test_an_upright_box_has_corners_in_python_alone():
    result = blob_detector().detect(blobs((99, 99), (10, 20, 50, 40)))
    assert result.corners.tolist() == [[[10, 20], [50, 20], [50, 40], [10, 40]]]
    assert "corners" not in result.to_dict()["detections"][0]


@pytest.mark.parametrize(
    ("crs", "transform", "heading"),
    [
        ("EPSG:32633", (1, 0, 5e5, 0, 1, 5.3e6), 60),  # south up
        ("EPSG:32633", (0, 1, 5e5, 1, 0, 5.3e6), 30),  # north to the right
        ("EPSG:3413", (1, 0, 1e6, 0, -1, 0), 30),  # polar: north is to the left there
        ("EPSG:4326", (2e-5, 0, 179.998, 0, -1e-5, 60), 120),  # on the antimeridian
    ],
)
def test_the_heading_is_from_true_north(tmp_path, crs, transform, heading):
    result = detect(tmp_path / "a.tif", crs=crs, transform=rasterio.Affine(*transform))
    assert result.to_dict()["detections"][0]["heading"] == pytest.approx(heading, abs=0.5)


def test_map_formats_draw_the_oriented_shape(result):
    ring = json.loads(result.to_bytes("geojson"))["features"][0]["geometry"]["coordinates"][0]
    text = ElementTree.fromstring(result.to_bytes("kml")).findtext(".//{*}coordinates")
    assert [[float(v) for v in point.split(",")] for point in text.split()] == ring
    xs, ys = rasterio.warp.transform("EPSG:4326", "EPSG:32633", *np.array(ring[:4]).T)
    pixels = (np.column_stack([xs, ys]) - (5e5, 5.3e6)) * (2, -2)
    assert_found_once(pixels[None], result.corners, 0.999)


def test_tables_and_packets_carry_the_corners(result):
    (found,) = result.to_dict()["detections"]
    flat = np.ravel(found["corners"]).tolist()
    (row,) = csv.DictReader(io.StringIO(result.to_bytes("csv").decode()))
    assert [float(row[f"{axis}{n}"]) for n in "1234" for axis in "xy"] == flat
    assert float(row["heading"]) == found["heading"]
    assert json.loads(result.to_bytes("coco"))[0]["segmentation"] == [flat]
    with zipfile.ZipFile(io.BytesIO(result.to_bytes("zip"))) as packet:
        (sent,) = json.loads(packet.read("detections.json"))["detections"]
    assert sent["corners"] == found["corners"]
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_dota_text_reads_back_as_labels(result, tmp_path):
    result.save(tmp_path / "a.txt")
    (image,) = read_dataset(tmp_path, "train").images
    (label,) = image.annotations
    assert (label.name, label.ignore, image.gsd) == ("long-vehicle", False, 0.5)
    assert label.corners == pytest.approx(result.corners[0], abs=0.01)


def test_the_png_draws_the_oriented_shape_and_not_its_bounds(result):
    drawn = picture(result)
    for x, y in np.rint((result.corners[0] + np.roll(result.corners[0], 1, 0)) / 2).astype(int):
        assert drawn[y, x] == pytest.approx(YELLOW, abs=40)
    left, _, _, bottom = np.rint(result.boxes[0]).astype(int)
    assert (drawn[bottom - 9 : bottom + 3, left - 3 : left + 9] == 30).all()


def test_the_report_draws_the_oriented_shape(result, tmp_path):
    result.save(report := tmp_path / "report.html")
    with page_of(report) as page:
        points = page.eval_on_selector("#map .box", "b => [...b.points].map(p => [p.x, p.y])")
        assert np.array(points) == pytest.approx(result.corners[0], abs=0.01)
        assert "m, heading 120°" in page.locator(".chip").inner_text()


def test_captions_on_a_busy_apron_hide_no_aircraft():
    stands = [(x, y, x + 30, y + 30) for x in range(10, 280, 36) for y in (4, 44, 110, 146)]
    drawn = picture(blob_detector("airplane").detect(blobs((320, 220), *stands)))
    for left, top, right, bottom in stands:
        assert (drawn[top + 2 : bottom - 1, left + 2 : right - 1] == 250).all()
    assert (drawn[78:108] == YELLOW).all(axis=2).sum() > 1000  # where there is room, they show


def test_only_the_best_few_of_a_class_are_named():
    stands = [(20, y, 40, y + 20) for y in range(30, 300, 60)]
    drawn = picture(blob_detector("airplane").detect(blobs((200, 320), *stands)))
    named = [(drawn[top - 15 : top, 90] == YELLOW).all(axis=1).any() for _, top, _, _ in stands]
    assert named == [True] * 3 + [False] * 2 and (drawn[255:270, 20] == YELLOW).all(axis=1).any()


def test_captions_keep_apart_and_may_lie_on_what_holds_their_object():
    middles = np.random.default_rng(0).uniform(30, 370, (40, 2))
    shapes = lorries((200, 200, 400, 400, 0), *[(x, y, 30, 10, x) for x, y in middles])
    placed = list(place_captions(shapes, [("airplane 0.90", "0.90")] * 41, (400, 400)))
    tabs = np.array([tab for _, _, tab in placed])
    assert len(tabs) > 30 and {text for _, text, _ in placed} == {"airplane 0.90", "0.90"}
    assert tabs.min() >= 0 and tabs.max() <= 400
    assert np.count_nonzero(boxes.iou(tabs[:, None], tabs)) == len(tabs)
    hidden = oriented_boxes.share_inside(shapes[1:, None], boxes.corners(tabs))
    assert hidden.max() < 0.01
