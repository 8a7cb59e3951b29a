"""`ships` and `tanks`, alone and beside the other models."""

import cv2
import numpy as np
import pytest
from helpers import run_json, utm, write_raster

import rsrt
from rsrt.datasets.read import read_dataset
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.diagnostics.synthetic.probes import (
    render_anchorage,
    render_apron,
    render_port,
    render_tank_farm,
)
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import iou
from rsrt.runtime.pipeline.model_search import views_for
from rsrt.runtime.preprocess import view


@pytest.fixture(scope="module")
def ships():
    return rsrt.load("ships")


def zoomed(pixels, zoom):
    how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    return cv2.resize(pixels, None, fx=zoom, fy=zoom, interpolation=how)


def test_with_no_flags_a_port_gives_its_ships_and_its_tanks(tmp_path):
    pixels, boxes = render_port()
    scene = write_raster(tmp_path / "port.tif", pixels, **utm(1))
    found = run_json("infer", scene, "--out", "-")["detections"]
    assert len(found) == len(boxes)
    for box, label in zip(boxes, ["ship"] * 6 + ["storage tank"] * 6, strict=True):
        (own,) = (own for own in found if iou(np.array(own["box"]), box) > 0.5)
        assert own["label"] == label and ("heading" in own) == (label == "ship")
        if label == "ship":
            assert own["length_m"] > 3.5 * own["breadth_m"]
        else:
            assert own["width_m"] == pytest.approx(box[2] - box[0], rel=0.2)


@pytest.mark.parametrize(
    ("name", "render", "zoom"),
    [("ships", render_anchorage, zoom) for zoom in (0.4, 1, 3, 7)]
    + [("tanks", render_tank_farm, zoom) for zoom in (0.4, 1, 4)],
)
def test_each_object_is_one_box_at_any_zoom_with_no_resolution(name, render, zoom):
    pixels, boxes = render()
    result = rsrt.load(name).detect(zoomed(pixels, zoom))
    overlaps = iou(boxes[:, None], result.boxes / zoom)
    assert ((overlaps > 0).sum(axis=1) == 1).all() and overlaps.max(axis=1).min() > 0.4


@pytest.mark.parametrize(
    ("gsd", "sides"), [(0.3, [0.5, 1.5, 4.5]), (1.5, [1.5, 4.5]), (10, [10]), (None, [1, 3, 9])]
)
def test_ships_are_sought_no_coarser_than_the_longest_needs(gsd, sides):
    with SceneSource(np.ones((900, 900, 3), np.uint8), gsd).open() as scene:
        views = views_for(find_bundle("ships").spec, scene)
    assert [own.reduction[0] * (gsd or 1) for own in views] == pytest.approx(sides)


def test_a_large_ship_is_one_box_across_any_seam(data, ships):
    """It is some 300 px long, and is moved through where two tiles meet."""
    images = read_dataset(data / "ships/val.json", "val").images
    lone = [own for own in images if own.source == "vhrships" and len(own.annotations) == 1]
    image = min(lone, key=lambda own: abs(np.ptp(own.boxes()[0, ::2]) - 300))
    pixels = cv2.imread(str(image.path))[..., ::-1]
    for left in range(400, 3000, 260):
        scene = np.pad(pixels, [(0, 0), (left, 4000 - left), (0, 0)], "edge")
        boxes = ships.detect(scene, gsd=image.gsd).boxes - (left, 0, left, 0)
        (overlap,) = (own for own in iou(boxes, image.boxes()[0]) if own > 0)
        assert overlap > 0.6


@pytest.mark.parametrize("gsd", [1, 0.3])
def test_models_that_see_a_scene_alike_normalise_it_once(gsd, monkeypatch):
    scene = np.tile(zoomed(np.vstack([render_apron()[0], render_port()[0]]), 1 / gsd), (2, 2, 1))
    calls, normalised = [], view.normalised
    monkeypatch.setattr(view, "normalised", lambda *own: calls.append(1) or normalised(*own))
    monkeypatch.setattr(view, "MEMORY", 2**18)  # so that cells go to the disk

    def search(*names):
        calls.clear()
        return rsrt.load(names, threads=1).detect(scene, gsd=gsd).boxes.tolist(), len(calls)

    (planes, once), (tanks, _), (both, cost) = (
        search(*names) for names in (["aircraft"], ["tanks"], ["aircraft", "tanks"])
    )
    assert planes and tanks and sorted(both) == sorted(planes + tanks) and cost <= once
