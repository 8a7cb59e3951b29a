"""Polygons drawn in a GIS, as labels."""

import json
import re
import struct

import numpy as np
import pytest
import rasterio
from helpers import blob_detector, blobs, run, utm, write_png, write_raster
from map_labels import feature, ring, shifted, write_layer
from rasterio.control import GroundControlPoint

from rsrt import RsrtError
from rsrt.datasets.evaluation import evaluate
from rsrt.datasets.gis import LayerOptions
from rsrt.datasets.mistakes import worst_mistakes
from rsrt.datasets.read import read_datasets

FIRST, SECOND, THIRD = [10, 10, 30, 30], [60, 40, 80, 60], [150, 60, 170, 80]
TRIANGLE = [(20, 10), (70, 30), (40, 60)]


def scene(path, place=None, *boxes):
    path.parent.mkdir(exist_ok=True)
    return write_raster(path, blobs((200, 100), *boxes), **(place or utm(1)))


def read(path, split="train", **options):
    return read_datasets([path], split, None, LayerOptions(**options))


def boxes(dataset):
    return {image.path.stem: image.boxes().round(1).tolist() for image in dataset.images}


PLACES = {
    "utm": utm(1),
    "degrees": {"crs": "EPSG:4326", "transform": rasterio.Affine(2e-5, 0, 15, 0, -1e-5, 48)},
    "turned": utm(1) | {"transform": rasterio.Affine(0.8, 0.6, 5e5, 0.6, -0.8, 5.3e6)},
}


# 3035 and 31468 have north first, and 31468 another datum.
@pytest.mark.parametrize(
    "crs", [None, "EPSG:4326", "EPSG:32633", "EPSG:3857", "EPSG:3035", "EPSG:31468"]
)
@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
def test_any_crs_lands_on_the_same_pixels(tmp_path, crs, place):
    scene(tmp_path / "a.tif", place)
    drawn = feature(ring(TRIANGLE, crs or "EPSG:4326", place), Class="船")
    write_layer(tmp_path / "a.geojson", [drawn], crs)
    ((found,),) = (image.annotations for image in read(tmp_path).images)
    assert found.name == "船" and np.allclose(found.outline, TRIANGLE, atol=0.02)


def test_a_scene_with_only_control_points(tmp_path):
    grid = [(x, y) for x in (0, 100, 200) for y in (0, 50, 100)]
    bent = {(x, y): (5e5 + x + y * y / 900, 5.3e6 - y + x / 9) for x, y in grid}
    points = [GroundControlPoint(y, x, *at) for (x, y), at in bent.items()]
    scene(tmp_path / "a.tif", {"crs": "EPSG:32633", "gcps": points})
    chosen = [(0, 50), (100, 0), (100, 50)]
    write_layer(tmp_path / "a.geojson", [feature([bent[p] for p in chosen * 2][:4])], "EPSG:32633")
    assert np.allclose(read(tmp_path).images[0].annotations[0].outline, chosen, atol=0.02)


def test_one_layer_over_many_scenes(tmp_path):
    for name, across in (("a", 0), ("b", 160), ("far", 5000)):
        scene(tmp_path / "scenes" / f"{name}.tif", shifted(across))
    write_png(tmp_path / "scenes/map.png", blobs((9, 9)))
    shapes = [FIRST, [170, 10, 190, 30], [140, 50, 165, 70], [900, 0, 920, 20]]
    features = [feature(ring(box), label="boat") for box in shapes]
    features += [feature(15, 48, kind="Point"), {"type": "Feature", "geometry": None}]
    layer = write_layer(tmp_path / "labels/boats.geojson", features)
    for dataset in (read(tmp_path), read(layer, scenes=tmp_path / "scenes")):
        assert boxes(dataset) == {"a": shapes[:3], "b": [[10, 10, 30, 30]]}
        assert dataset.images[1].boxes(ignored=True).round(1).tolist() == [[0, 50, 5, 70]]
        notes = "\n".join(dataset.notes)
        for left_out in ("empty features were left out: 2", "no scene were left out: 1"):
            assert left_out in notes
        assert "georeferencing were left out: map.png" in notes and ": far.tif" in notes


def test_a_file_for_each_scene_and_a_folder_for_each_split(tmp_path):
    for name in ("train/a", "train/empty", "train/undone", "val/a"):
        scene(tmp_path / f"{name}.tif")
    write_layer(tmp_path / "train/a.geojson", [feature(ring(FIRST))])
    write_layer(tmp_path / "train/empty.geojson", [])
    write_layer(tmp_path / "val/a.json", [feature(ring(SECOND))])
    training = read(tmp_path)
    assert boxes(training) == {"a": [FIRST], "empty": []} and "undone.tif" in training.notes[-1]
    assert boxes(read(tmp_path, "val")) == {"a": [SECOND]}
    assert boxes(read(tmp_path / "train/a.geojson")) == {"a": [FIRST]}


def test_a_scenes_footprint_and_preview_are_no_labels_and_no_scene(tmp_path):
    scene(tmp_path / "a.tif")
    write_png(tmp_path / "a.png", blobs((20, 10)))
    (tmp_path / "a.json").write_text(json.dumps(feature(ring([0, 0, 200, 100]), stac_version="1")))
    (tmp_path / "a_meta.xml").write_text("<product><annotation>none</annotation></product>")
    write_layer(tmp_path / "a.geojson", [feature(ring(FIRST))])
    assert boxes(read(tmp_path)) == {"a": [FIRST]}


def test_a_layer_named_for_a_split_leaves_the_other_splits_scenes_alone(tmp_path):
    scene(tmp_path / "train/a.tif")
    scene(tmp_path / "val/b.tif", shifted(200))
    write_layer(tmp_path / "labelled.geojson", [feature(ring([0, 0, 400, 100]))])
    layer = write_layer(tmp_path / "train.geojson", [feature(ring(FIRST))])
    assert boxes(read(layer)) == boxes(read(tmp_path)) == {"a": [FIRST]}


def test_a_label_on_the_blank_corner_of_the_next_scene_is_not_its_own(tmp_path):
    scene(tmp_path / "a.tif")
    write_raster(tmp_path / "b.tif", blobs((200, 100)) * (np.arange(200) > 50), **utm(1))
    write_layer(tmp_path / "boats.geojson", [feature(ring(FIRST)), feature(ring(SECOND))])
    assert boxes(read(tmp_path)) == {"a": [FIRST, SECOND], "b": [SECOND]}


def test_parts_holes_and_boxes(tmp_path):
    scene(tmp_path / "a.tif")
    holed = [ring(FIRST), ring([15, 15, 20, 20])]
    write_layer(tmp_path / "a.geojson", [feature(holed, [ring(SECOND)], kind="MultiPolygon")])
    dataset = read(tmp_path)
    assert boxes(dataset) == {"a": [FIRST, SECOND]}
    assert [a.outline for a in dataset.images[0].annotations] == [None, None]


@pytest.mark.parametrize(
    ("properties", "field", "expected"),
    [
        ([{"id": 1, "name": "Mary"}, {"id": 2}], None, ["object", "object"]),
        ([{"type": "x", "CLASS": 1}, {"type": "y", "CLASS": 2.0}], None, ["1", "2"]),
        ([{"label": "x", "Art": " é\0"}, {"label": "x", "Art": "b"}], "art", ["é", "b"]),
        ([{"label": "boat"}, {"label": None}], None, ["boat", "boat"]),
        ([{"label": "a"}, {"label": "b"}, {"label": ""}], None, "feature 3 has no label"),
        ([{"label": "a", "id": 1}], "sort", "has no property sort, only label, id"),
    ],
)
def test_the_class_is_found_or_named(tmp_path, properties, field, expected):
    scene(tmp_path / "a.tif")
    write_layer(tmp_path / "a.geojson", [feature(ring(FIRST), **own) for own in properties])
    if isinstance(expected, str):
        with pytest.raises(RsrtError, match=expected):
            read(tmp_path, class_field=field)
    else:
        assert [a.name for a in read(tmp_path, class_field=field).images[0].annotations] == expected


@pytest.mark.parametrize(
    ("features", "words"),
    [
        ([feature(15, 48, kind="Point")], "holds no polygons; points and lines give no size"),
        ([feature([p[::-1] for p in ring(FIRST)])], "lies on a.tif; the first is at 47.85"),
        ([feature(ring(FIRST, "EPSG:32633"))], "does not say which CRS"),
    ],
)
def test_a_layer_that_cannot_be_used_gets_one_line(tmp_path, features, words):
    scene(tmp_path / "a.tif")
    write_layer(tmp_path / "a.geojson", features)
    done = run("train", "gbvs", "--data", tmp_path, "--out", tmp_path / "run")
    assert done.code and done.err.count("\n") == 1 and words in done.err


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["a"], "a.png has no georeferencing"),
        (["boats"], "need georeferenced scenes"),
        (["a", "b"], "b.geojson has no scene named b"),
        (["boats", "cars"], "several layers (boats.geojson, cars.geojson)"),
    ],
)
def test_layers_that_suit_no_scene(tmp_path, names, words):
    for name in ("a", "other"):
        write_png(tmp_path / f"{name}.png", blobs((200, 100)))
    for name in names:
        write_layer(tmp_path / f"{name}.geojson", [feature(ring(FIRST))])
    with pytest.raises(RsrtError, match=re.escape(words)):
        read(tmp_path)


def write_with_gdal(path, layer, shapes, **columns):
    raw = pytest.importorskip("pyogrio.raw")
    rings = [np.array(ring(shape, "EPSG:3035")) for shape in shapes]
    wkb = [struct.pack("<BIII", 1, 3, 1, len(own)) + own.tobytes() for own in rings]
    values = [np.array(column, object) for column in columns.values()]
    raw.write(
        path, np.array(wkb, object), values, list(columns), layer=layer, geometry_type="Polygon",
        crs="EPSG:3035", encoding="utf-8",
    )  # fmt: skip


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
def test_geopackages_and_shapefiles(tmp_path, name):
    scene(tmp_path / "a.tif")
    write_with_gdal(tmp_path / name, "a", [FIRST, SECOND], category=["船", "é"])
    dataset = read(tmp_path)
    assert boxes(dataset) == {"a": [FIRST, SECOND]} and set(dataset.classes) == {"船", "é"}


def test_a_geopackage_may_hold_the_labelled_ground_and_other_layers(tmp_path):
    scene(tmp_path / "a.tif")
    write_with_gdal(file := tmp_path / "work.gpkg", "boats", [FIRST, SECOND])
    write_with_gdal(file, "labelled", [[0, 0, 50, 100]])
    assert boxes(read(tmp_path)) == {"a": [FIRST]}
    write_with_gdal(file, "cars", [[35, 10, 45, 20]])
    with pytest.raises(RsrtError, match="choose one as"):
        read(tmp_path)
    assert boxes(read(tmp_path / "work.gpkg:cars")) == {"a": [[35, 10, 45, 20]]}


@pytest.mark.parametrize("huge", [2**24, 0], ids=["searched whole", "searched in part"])
def test_only_labelled_ground_is_scored(tmp_path, monkeypatch, huge):
    monkeypatch.setattr("rsrt.datasets.evaluation.HUGE", huge)
    scene(tmp_path / "a.tif", None, FIRST, SECOND, THIRD, [110, 10, 130, 30])
    scene(tmp_path / "empty.tif", shifted(0, 100))
    scene(tmp_path / "unseen.tif", shifted(900), FIRST)
    missed = [10, 70, 30, 90]
    write_layer(
        tmp_path / "blobs.geojson", [feature(ring(b), label="blob") for b in (FIRST, missed)]
    )
    assert evaluate(blob_detector(), read(tmp_path)).figures(0.5)["false_alarms"] == 3
    ground = feature(ring([-3000, -3000, 140, 9000]), ring([100, 0, 135, 40]))
    dataset = read(tmp_path, labelled=write_layer(tmp_path / "seen.geojson", [ground]))
    scored = evaluate(blob_detector(), dataset)
    figures = scored.figures(0.5)
    assert (figures["images"], figures["false_alarms"], figures["recall"]) == (2, 1, 0.5)
    assert figures["km2"] == pytest.approx((2 * 140 * 100 - 35 * 40) / 1e6, rel=0.02)
    corners = [own.points.min(axis=0).round().tolist() for own in worst_mistakes(scored, 0.5)]
    assert corners == [missed[:2], SECOND[:2]]


def test_a_corrected_result_reads_back_across_the_antimeridian(tmp_path):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-5, 0, 179.9993, 0, -1e-5, -17)}
    found = blob_detector().detect(scene(tmp_path / "a.tif", place, FIRST, SECOND, THIRD), gsd=1)
    content = json.loads(found.to_bytes("geojson"))
    assert [own["geometry"]["type"] for own in content["features"]][1] == "MultiPolygon"
    del content["features"][0]
    (tmp_path / "found.geojson").write_text(json.dumps(content))
    assert boxes(read(tmp_path)) == {"a": [SECOND, THIRD]} and read(tmp_path).classes == ("blob",)


@pytest.mark.parametrize("name", ["found.geojson", "found.gpkg", "found.shp"])
def test_one_layer_of_results_reads_back_onto_each_own_scene(tmp_path, airport, name):
    """Two dates of one place: what was found on the one is no label of the other."""
    if name != "found.geojson":
        pytest.importorskip("pyogrio")
    pixels = airport[0]
    for stem, own in (("may", pixels), ("june", pixels[::-1, ::-1])):
        write_raster(tmp_path / f"{stem}.tif", own, **utm(20))
    command = ["infer", tmp_path / "may.tif", tmp_path / "june.tif", "--model", "hemcnn"]
    assert run(*command, "--out", tmp_path / name).code == 0
    found = [json.loads(line) for line in run(*command, "--out", "-").out.splitlines()]
    images = {str(image.path): image for image in read(tmp_path).images}
    for result in found:
        expected = [own["box"] for own in result["detections"]]
        assert expected and np.allclose(images[result["scene"]].boxes(), expected, atol=0.02)
        assert {a.name for a in images[result["scene"]].annotations} == {"airport"}
