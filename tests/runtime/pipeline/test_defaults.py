"""With no flags, every model sees a scene as it should, and a result says what was sought."""

import json

import cv2
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from helpers import assert_one_line, run, run_json, utm, write_png, write_raster
from toy_yolo import ultralytics_like

import rsrt
from rsrt.runtime.bundles.catalog import MODELS, bundled_names, find_bundle
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.diagnostics.synthetic.probes import render_apron, render_sea, render_street
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import iou
from rsrt.runtime.pipeline.seams import merge_overlapping, merge_tiles

SEA, SHIPS = render_sea()
SEA = SEA[..., 0].clip(1)


def zoomed(pixels, x, y=None):
    way = cv2.INTER_AREA if x < 1 else cv2.INTER_LINEAR
    return cv2.resize(pixels, None, fx=x, fy=y or x, interpolation=way)


def assert_finds(scene, truth, *flags, extra=0):
    found = np.reshape(
        [own["box"] for own in run_json("infer", scene, "--out", "-", *flags)["detections"]],
        (-1, 4),
    )
    hits = iou(truth[:, None], found) > 0.3
    assert hits.any(axis=1).mean() >= 0.8 and (~hits.any(axis=0)).sum() <= extra


def test_radar_in_degrees_is_squared(tmp_path):
    wider, step = 1 / np.cos(np.radians(78)), 10 / 111_412
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(step, 0, 10, 0, -step, 78)}
    scene = write_raster(tmp_path / "a_VV.tif", zoomed(SEA, wider, 1), **grid)
    assert_finds(scene, SHIPS * (wider, 1, wider, 1))


@pytest.mark.parametrize(("zoom", "gsd"), [(10, 0.5), (3, 0.3), (0.25, 40)])
def test_radar_is_searched_at_the_scale_of_its_ships(tmp_path, zoom, gsd):
    pixels = zoomed(SEA, zoom) * 8.0
    pixels *= np.sqrt(np.random.default_rng(0).gamma(4, 1 / 4, pixels.shape)) if zoom > 1 else 1
    scene = write_raster(tmp_path / "a_VV.tif", pixels.astype(np.uint16).clip(1), **utm(gsd))
    assert_finds(scene, SHIPS * zoom, extra=1)


@pytest.mark.parametrize("flags", [[], ["--sar-scale", "db"]])
def test_decibels_that_were_stretched_to_bytes(tmp_path, flags):
    decibels = cv2.normalize(
        np.log(SEA.astype(np.float32)), None, 1, 255, cv2.NORM_MINMAX, cv2.CV_8U
    )
    assert_finds(write_raster(tmp_path / "a_VV.tif", decibels, **utm(10)), SHIPS, *flags)


@pytest.mark.parametrize("gsd", [0.31, 0.5])
def test_vehicles_are_sought_for_as_long_as_they_show(tmp_path, gsd):
    pixels, cars = render_street()
    scene = write_raster(tmp_path / "a.tif", zoomed(pixels, 0.2 / gsd), **utm(gsd))
    assert_finds(scene, cars * 0.2 / gsd, extra=1)


@pytest.mark.parametrize(("pitch", "gsd"), [(-90, 0.1), (-45, None)])
def test_a_downward_photo_has_a_resolution(tmp_path, pitch, gsd):
    def lens(dataset):
        dataset.update_tags(EXIF_FocalLengthIn35mmFilm="24")

    tiff = write_raster(tmp_path / "a.tif", np.ones((400, 900, 3), np.uint8), lens)
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        rasterio.shutil.copy(tiff, photo := tmp_path / "b.jpg", driver="JPEG")
    xmp = b"http://ns.adobe.com/xap/1.0/\0<x:xmpmeta><rdf:Description "
    xmp += (
        b'drone-dji:RelativeAltitude="+60.00" drone-dji:GimbalPitchDegree="%d"/></x:xmpmeta>'
        % pitch
    )
    start, mark, rest = photo.read_bytes().partition(b"\xff\xdb")
    photo.write_bytes(start + b"\xff\xe1" + (len(xmp) + 2).to_bytes(2, "big") + xmp + mark + rest)
    with SceneSource(photo).open() as scene:
        assert scene.gsd == gsd


def test_an_import_takes_the_chips_that_were_enlarged_for_it(tmp_path):
    model, out = ultralytics_like(tmp_path / "best.onnx", end_to_end=True), tmp_path / "a.rsrt"
    assert "give --chip" in run("import", model, "--gsd", 1, "--out", out).err
    assert (
        run("infer", write_png(tmp_path / "a.png", SEA[:40, :40]), "--gsd", 4, "--model", out).code
        == 0
    )
    side = find_bundle(out).spec.tile
    assert "--chip" not in run("import", model, "--gsd", 2, "--chip", side // 4, "--out", out).err
    assert find_bundle(out).spec.gsd == 0.5


def test_a_result_says_what_was_sought_and_what_was_left_out(tmp_path):
    scene = write_raster(tmp_path / "a.tif", np.full((900, 900), 90, np.uint8), **utm(1))
    about = run_json("infer", scene, "--out", "-")
    assert about["sought"] == ["airport", "airplane", "ship", "storage tank"]
    reasons = {own["name"]: own["reason"] for own in about["left_out"]}
    assert "too coarse" in reasons["mainside"] and "radar" in reasons["mabn"]
    shown = run("infer", scene).out
    assert "sought airport, airplane" in shown and "left out mainside (car, van" in shown


def test_a_radar_model_says_that_a_colour_picture_is_none(airport):
    mabn = rsrt.load("mabn")
    assert "looks optical" in mabn.detect(airport[0]).warnings[0]
    assert not mabn.detect(np.dstack([SEA] * 3)).warnings
    assert not mabn.detect(airport[0], sar_scale="auto").warnings


def test_no_model_has_a_prefilter_by_default():
    assert {find_bundle(name).spec.prefilter for name in bundled_names()} == {"none"}


def test_two_tiles_that_name_one_object_differently_give_one_box():
    def seen(left, label, score):
        return Detections(
            np.array([[left, 20, left + 10, 40.0]]), np.array([score]), np.array([label])
        )

    tiles = np.array([[0, 0, 100, 100], [60, 0, 160, 100]])
    assert merge_tiles([seen(75, 0, 0.7), seen(15, 1, 0.8)], tiles, (160, 100)).labels.tolist() == [
        1
    ]


def test_an_airport_with_two_runways_is_one_box():
    boxes = np.array([[100, 0, 225, 184], [0, 41, 155, 230], [215, 0, 400, 184.0]])
    merged = merge_overlapping(Detections(boxes, np.array([0.8, 0.75, 0.9]), np.zeros(3, int)), 0.7)
    assert merged.boxes.tolist() == [[0, 0, 225, 230], [215, 0, 400, 184]]


def test_a_users_own_model_goes_by_its_own_name(tmp_path):
    (own := tmp_path / "jets.rsrt").write_bytes((MODELS / "aircraft.rsrt").read_bytes())
    about = rsrt.load(own).detect(render_apron()[0], gsd=1).to_dict()
    assert {found["model"] for found in about["detections"]} == {"jets"}
    assert about["models"][0]["checksum"] == find_bundle("aircraft").checksum


def test_several_models_run_together_and_classes_choose_among_them(tmp_path):
    street = render_street()[0]
    apron = zoomed(render_apron()[0][:150, : street.shape[1] // 5], 5)
    scene = write_raster(
        tmp_path / "a.tif",
        np.vstack(
            [
                street[:, : apron.shape[1]],
                np.broadcast_to(np.atleast_3d(apron), (*apron.shape[:2], 3)),
            ]
        ),
        **utm(0.2),
    )
    both = run_json("infer", scene, "--model", "aircraft", "--model", "mainside", "--out", "-")
    assert [own["name"] for own in both["models"]] == ["aircraft", "mainside"]
    assert len(rsrt.load(["aircraft", "mainside"]).detect(scene)) == len(both["detections"])
    cars = run_json("infer", scene, "--classes", "car", "--out", "-")
    assert cars["detections"] == [own for own in both["detections"] if own["label"] == "car"] != []
    assert [own["name"] for own in cars["models"]] == ["mainside"] and cars["sought"] == ["car"]
    assert_one_line(run("infer", scene, "--classes", "cars"), "no model finds 'cars'", code=2)
    assert_one_line(run("infer", scene, "--classes", "bridge"), "mabn", "radar")
    mixed = run("infer", scene, "--model", "mabn", "--model", "aircraft", "--out", "-")
    assert "mabn was left out" in mixed.err and json.loads(mixed.out)["sought"] == ["airplane"]
