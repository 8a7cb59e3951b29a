"""GeoPackages, Shapefiles and layers of many scenes, as GDAL's own `ogrinfo` sees them."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from helpers import assert_one_line, blob_detector, blobs, run, utm, write_png, write_raster
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

import rsrt
from rsrt.runtime.io.vectors import read_layer, read_layers
from rsrt.runtime.results.writers import geopackage

LABEL = "机场 'é'); DROP TABLE detections; --"
IMAGE = blobs((100, 100), (10, 20, 50, 40), (70, 60, 80, 90))
RINGS = [[500020, 5299920, 500100, 5299960], [500140, 5299820, 500160, 5299880]]
each_format = pytest.mark.parametrize("suffix", ["gpkg", "shp"])


def ogrinfo(path):
    """Its text, and the vertices [N, 2] of each feature."""
    if not shutil.which("ogrinfo"):
        pytest.skip("needs ogrinfo, from GDAL's programs")
    done = subprocess.run(["ogrinfo", "-ro", "-al", path], capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    shapes = re.findall(r"POLYGON (\(.*)", done.stdout)
    return done.stdout, [np.array(re.findall(r"([-\d.]+) ([-\d.]+)", s), float) for s in shapes]


def bounds(shapes):
    return [[*shape.min(axis=0), *shape.max(axis=0)] for shape in shapes]


def detect(path, image=IMAGE, **profile):
    return blob_detector(LABEL).detect(write_raster(path, image, **profile or utm(2)))


def counts(path):
    return {layer.name: len(layer.features) for layer in read_layers(path)}


@pytest.fixture
def result(tmp_path):
    return detect(tmp_path / "scène.tif")


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "A.SHP", "a.shp.zip", "é!;?.gpkg"])
def test_a_layer_is_in_the_scenes_own_crs(result, tmp_path, name):
    result.save(tmp_path / "out" / name)
    text, shapes = ogrinfo(tmp_path / "out" / name)
    assert bounds(shapes) == RINGS and 'ID["EPSG",32633]]' in text and "Geometry: Polygon" in text
    for cell in (f"label (String) = {LABEL}", f"= {result.scene}", "score (Real) = 0.9",
                 "width_m (Real) = 80", "heading (Real) = (null)", "airport: Integer"):  # fmt: skip
        assert cell in text
    assert read_layer(tmp_path / "out" / name).features[0].properties["label"] == LABEL
    assert not list(tmp_path.glob("out/.*"))


@each_format
def test_a_crs_without_a_code_is_kept(tmp_path, suffix):
    crs = CRS.from_proj4("+proj=laea +lat_0=47 +lon_0=11 +datum=WGS84 +units=ft")
    detect(tmp_path / "a.tif", **utm(2) | {"crs": crs}).save(tmp_path / f"b.{suffix}")
    assert bounds(ogrinfo(tmp_path / f"b.{suffix}")[1]) == RINGS
    assert read_layer(tmp_path / f"b.{suffix}").crs.to_dict() == crs.to_dict()


@each_format
def test_control_points_give_degrees_cut_at_the_antimeridian(tmp_path, suffix):
    control = [
        GroundControlPoint(row, column, (179.97 + column / 1000 + 180) % 360 - 180, -row / 1000)
        for row, column in [(0, 0), (0, 100), (100, 0), (100, 100)]
    ]
    detect(tmp_path / "a.tif", crs="EPSG:4326", gcps=control).save(tmp_path / f"b.{suffix}")
    text, shapes = ogrinfo(tmp_path / f"b.{suffix}")
    assert 'ID["EPSG",4326]]' in text and [len(shape) for shape in shapes] == [10, 5]
    np.testing.assert_allclose(
        bounds(shapes), [(-180, -0.04, 180, -0.02), (-179.96, -0.09, -179.95, -0.06)], atol=1e-7
    )


@each_format
def test_oriented_boxes_stay_oriented(result, tmp_path, suffix):
    result.corners[0], result._oriented[0] = [(30, 10), (70, 40), (64, 48), (24, 18)], True
    result.save(tmp_path / f"a.{suffix}")
    text, (shape, _) = ogrinfo(tmp_path / f"a.{suffix}")
    expected = result.corners[0] * (2, -2) + (5e5, 5.3e6)
    assert sorted(shape[:4].tolist()) == sorted(expected.tolist())
    assert "length_m (Real) = 100" in text and "heading (Real) = 126." in text


@each_format
def test_nothing_found_is_an_empty_layer_and_no_place_is_refused(tmp_path, suffix):
    detect(tmp_path / "a.tif", blobs((50, 50))).save(tmp_path / f"b.{suffix}")
    text, _ = ogrinfo(tmp_path / f"b.{suffix}")
    assert all(own in text for own in ("Feature Count: 0", "label: String", "32633", "Polygon"))
    done = run("infer", write_png(tmp_path / "c.png", IMAGE), "--out", tmp_path / f"c.{suffix}")
    assert_one_line(done, "no georeferencing")


def test_a_shapefile_keeps_the_end_of_a_long_path(tmp_path):
    (folder := tmp_path / ("é" * 120)).mkdir()
    detect(folder / "last.tif").save(tmp_path / "a.shp")
    assert re.search(r"scene \(String\) = \.\.\..*é/last\.tif\n", ogrinfo(tmp_path / "a.shp")[0])


def test_a_shapefile_is_replaced_whole_or_not_at_all(result, tmp_path, monkeypatch):
    def files():
        return {path.name: path.read_bytes() for path in target.parent.iterdir()}

    detect(tmp_path / "b.tif", blobs((50, 50))).save(target := tmp_path / "out" / "a.shp")
    for suffix in (".qix", ".qml"):  # a GIS's index, and its style
        target.with_suffix(suffix).write_text("theirs")
    before, room = files(), iter(range(3))

    def full(descriptor):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(rsrt.OutputError, match="No space left"):
        patch.setattr(os, "fsync", full)
        result.save(target)
    assert files() == before
    result.save(target)
    assert sorted(files()) == [
        f"a.{end}" for end in ("cpg", "dbf", "prj", "qml", "scenes", "shp", "shx")
    ]
    assert counts(target) == {"a": 2}


def test_a_shapefile_spares_the_prj_of_a_scene(tmp_path):
    scene, wkt = write_png(tmp_path / "a.png", IMAGE), CRS.from_epsg(32634).to_wkt()
    (tmp_path / "a.pgw").write_text("2\n0\n0\n-2\n500001\n5299999\n")
    (tmp_path / "a.prj").write_text(wkt)
    blob_detector().detect(scene).save(tmp_path / "a.shp")
    with pytest.raises(rsrt.OutputError, match=r"is the CRS of a\.png"):
        detect(tmp_path / "b.tif").save(tmp_path / "a.shp")
    assert (tmp_path / "a.prj").read_text() == wkt
    assert bounds(ogrinfo(tmp_path / "a.shp")[1]) == RINGS


def test_a_geopackage_keeps_all_else_that_it_holds(result, tmp_path, caplog):
    target = write_raster(tmp_path / "project.gpkg", IMAGE, driver="GPKG", **utm(2))
    empty = detect(tmp_path / "b.tif", blobs((50, 50)))
    empty.save(target)
    with closing(sqlite3.connect(target, isolation_level=None)) as gis:
        gis.executescript("PRAGMA journal_mode=WAL; CREATE TABLE notes (note TEXT)")
        gis.execute("INSERT INTO notes VALUES ('mine')")
        result.save(target)
        assert counts(target) == {"detections": 2} and not caplog.messages
        gis.execute("DELETE FROM detections WHERE fid = 1")  # a correction
        for again in (empty, result):
            again.save(target)
        assert gis.execute("SELECT note FROM notes").fetchall() == [("mine",)]
    assert counts(target) == {"detections": 1, "detections_2": 2}
    assert "so this is detections_2" in caplog.messages[0]
    assert bounds(ogrinfo(target)[1]) == [RINGS[1], *RINGS]
    assert len(blob_detector().detect(target)) == 2


def test_a_geopackage_that_is_locked_or_damaged_is_left_alone(result, tmp_path, monkeypatch):
    monkeypatch.setattr(geopackage, "PATIENCE", 0.01)
    result.save(target := tmp_path / "a.gpkg")
    before = target.read_bytes()
    with closing(sqlite3.connect(target, isolation_level=None)) as gis:
        gis.execute("BEGIN IMMEDIATE")
        with pytest.raises(rsrt.OutputError, match="locked"):
            result.save(target)
    assert target.read_bytes() == before
    with closing(sqlite3.connect(target, isolation_level=None)) as gis:
        gis.executescript("DROP TABLE gpkg_spatial_ref_sys; CREATE TABLE notes (note)")
    for content in (target.read_bytes(), before[:9000]):
        target.write_bytes(content)
        with pytest.raises(rsrt.OutputError, match="cannot add a layer"):
            result.save(target)
        assert target.read_bytes() == content
    assert_one_line(run("infer", result.scene, "--out", target), "cannot add a layer")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_scenes_in_different_crss_share_a_layer_in_degrees(result, tmp_path, suffix):
    degrees = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 10, 0, -0.001, 1)}
    rsrt.save_layer([result, detect(tmp_path / "b.tif", **degrees)], tmp_path / f"all.{suffix}")
    text, shapes = ogrinfo(tmp_path / f"all.{suffix}")
    assert re.findall(r"scene \(String\) = .*/(.*)", text) == ["scène.tif"] * 2 + ["b.tif"] * 2
    assert 'ID["EPSG",4326]]' in text
    np.testing.assert_allclose(bounds(shapes)[0], (15.0003, 47.8526, 15.0013, 47.853), atol=1e-4)
    np.testing.assert_allclose(bounds(shapes)[2], (10.01, 0.96, 10.05, 0.98), atol=1e-7)


@pytest.fixture
def inbox(airport, tmp_path):
    (inbox := tmp_path / "in").mkdir()
    for name, pixels in (("a", airport[0]), ("b", airport[0][::-1])):
        write_raster(inbox / f"{name}.tif", pixels, **utm(20))
    return inbox


def test_a_batch_goes_into_one_layer_without_its_bad_scenes(inbox, tmp_path):
    write_png(inbox / "c.png", IMAGE)
    for name in ("all.gpkg", "all.geojson"):
        done = run("infer", inbox, "--model", "hemcnn", "--out", inbox / name)
        assert done.code == 1 and "1 of 3 scenes failed" in done.err
        features = read_layer(inbox / name).features
        assert [own.properties["scene"][-5:] for own in features] == ["a.tif", "b.tif"]
    assert read_layer(inbox / "all.gpkg").crs == "EPSG:32633"
    assert len(json.loads((inbox / "all.geojson").read_text())["rsrt"]["scenes"]) == 2
    for flags, cause in [
        (["--out", inbox / "all.html"], "need a folder"),
        (["--out", inbox / "all.geojson", "--aoi", inbox / "all.geojson"], "is the area"),
    ]:
        assert_one_line(run("infer", inbox, *flags), cause, code=2)


@each_format
def test_batches_and_watch_write_a_layer_for_each_scene(inbox, tmp_path, suffix):
    flags = [inbox, "--model", "hemcnn", "--format", suffix, "--out"]
    assert run("infer", *flags, tmp_path / "batch").code == 0
    assert run("watch", *flags, tmp_path / "watch", "--once", "--settle", 0).code == 0
    layers = [read_layer(path) for path in tmp_path.glob(f"*/*.{suffix}")]
    assert [len(layer.polygons) for layer in layers] == [1] * 4
    assert not list(tmp_path.glob("watch/.rsrt-watch/*.staged"))


def test_without_the_extra_it_fails_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    for command in (["infer", "--out", "a.shp"], ["watch", "--out", "out", "--format", "gpkg"]):
        assert_one_line(run(*command, tmp_path / "none.tif"), "needs the gis extra")
