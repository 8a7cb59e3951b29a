"""`--aoi`: only that ground is read, and what is found there is what a whole run finds."""

import json
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import rasterio.warp
from helpers import assert_one_line, blob_detector, blobs, run, run_json, utm, write_raster
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

import rsrt
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.io.file_raster import FileRaster
from rsrt.runtime.ops.boxes import centres, covered_area, grown, holds, iou

SPOTS = [(x, y, x + 10, y + 10) for y in range(15, 400, 40) for x in range(15, 400, 40)]
FIELD = blobs((400, 400), *SPOTS)  # the centres are at 20, 60, 100 and so on


def area(*polygons, gsd=1, crs="EPSG:32633"):
    """GeoJSON in `crs`, of polygons whose rings are boxes in the pixels of a `utm(gsd)` scene."""

    def ring(left, top, right, bottom):
        x, y = np.array([left, right, right, left]), np.array([top, top, bottom, bottom])
        places = rasterio.warp.transform("EPSG:32633", crs, 5e5 + gsd * x, 5.3e6 - gsd * y)
        return np.transpose(places).tolist()

    rings = [[ring(*box) for box in polygon] for polygon in polygons]
    return {"type": "MultiPolygon", "coordinates": rings, "crs": {"properties": {"name": crs}}}


def saved(folder, content):
    (folder / "area.geojson").write_text(json.dumps(content))
    return folder / "area.geojson"


def found(scene, aoi):
    return sorted(map(tuple, centres(blob_detector().detect(scene, aoi=aoi).boxes).tolist()))


def grid(xs, ys):
    return [(x, y) for x in xs for y in ys]


@pytest.fixture
def field(tmp_path):
    return write_raster(tmp_path / "field.tif", FIELD, **utm(1))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """16,384 px a side at 1 m, and empty but for aprons in a corner and around (8,000, 8,000)."""
    path = tmp_path_factory.mktemp("area") / "large.tif"
    profile = {"dtype": "uint8", "tiled": True, "sparse_ok": True, "compress": "deflate"}
    with rasterio.open(path, "w", "GTiff", 2**14, 2**14, 1, **profile, **utm(1)) as dataset:
        aprons = np.tile(render_apron()[0][..., 0], (4, 2))
        for span in ((0, 1200), (7400, 8600)):
            dataset.write(aprons, 1, window=(span, span))
    return path


@pytest.fixture
def decoded(monkeypatch):
    """The windows of the full resolution that are read from files."""
    windows, read = [], FileRaster.read

    def counting(self, level, rows, columns):
        windows.append((columns.start, rows.start, columns.stop, rows.stop))
        return read(self, level, rows, columns)

    monkeypatch.setattr(FileRaster, "read", counting)
    return windows


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32633", "EPSG:3857", "EPSG:3035"])
def test_an_object_counts_when_its_centre_is_inside(field, tmp_path, crs):
    holed, beside = [(59, 59, 141, 179), (99, 99, 101, 101)], [(139, 139, 181, 141)]
    aoi = area(holed, beside, [(379, -900, 5000, 21)], crs=crs)
    expected = {*grid((60, 100, 140), (60, 100, 140)), (180, 140), (380, 20)} - {(100, 100)}
    for form in (aoi, saved(tmp_path, aoi), SimpleNamespace(__geo_interface__=aoi)):
        assert found(field, form) == sorted(expected)


def test_an_area_may_be_far_larger_than_the_scene(field):
    assert len(found(field, (-180, -90, 180, 90))) == 100
    # A chord of this parallel would pass many kilometres to the north of the scene.
    (_,), (latitude,) = rasterio.warp.transform("EPSG:32633", "EPSG:4326", [500200], [5299960])
    assert found(field, (-60, latitude, 100, 80)) == grid(range(20, 400, 40), [20])


def test_every_kind_of_georeferencing_works_across_the_antimeridian(tmp_path):
    control = [
        GroundControlPoint(row, column, (179.8 + column / 1000 + 180) % 360 - 180, -row / 1000)
        for row, column in [(0, 0), (0, 400), (400, 0), (400, 400), (50, 30)]
    ]
    one, across, down = np.eye(20)[:3].tolist()
    rpcs = RPC(
        height_off=0, height_scale=1, lat_off=-0.2, lat_scale=-0.2, long_off=180, long_scale=0.2,
        line_off=199.5, line_scale=200, samp_off=199.5, samp_scale=200, line_num_coeff=down,
        line_den_coeff=one, samp_num_coeff=across, samp_den_coeff=one,
    )  # fmt: skip
    (x,), (y,) = rasterio.warp.transform("EPSG:4326", "EPSG:32760", [179.8], [0])
    profiles = [
        {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 179.8, 0, -0.001, 0)},
        {"crs": "EPSG:32760", "transform": Affine(111, 0, x, 0, -111, y)},
        {"crs": "EPSG:4326", "gcps": control},
        {"rpcs": rpcs},
    ]

    def ring(west, east):
        return [[[west, -0.08], [east, -0.08], [east, -0.04], [west, -0.04]]]

    forms = [
        "179.96,-0.08,-179.92,-0.04",
        (179.96, -0.08, 180.08, -0.04),
        {"type": "Polygon", "coordinates": ring(179.96, -179.92)},
        {"type": "MultiPolygon", "coordinates": [ring(179.96, 180), ring(-180, -179.92)]},
    ]
    for number, profile in enumerate(profiles):
        scene = write_raster(tmp_path / f"{number}.tif", FIELD, **profile)
        assert [found(scene, form) for form in forms] == [grid((180, 220, 260), [60])] * 4


def test_an_object_larger_than_a_tile_is_found_whole(tmp_path):
    scene = write_raster(tmp_path / "a.tif", blobs((900, 300), (380, 90, 520, 200)), **utm(1))
    result = blob_detector().detect(scene, aoi=area([(449, 144, 451, 146)]))
    assert result.boxes.tolist() == [[380, 90, 520, 200]]


def test_the_results_are_those_of_a_whole_run(aircraft, tmp_path):
    pixels = np.tile(render_apron()[0][..., 0], (2, 5)).astype(np.uint16) * 8
    scene, box = write_raster(tmp_path / "a.tif", pixels, **utm(1)), np.array([530, 90, 1130, 420])
    whole, part = (aircraft.detect(scene, aoi=aoi).to_dict() for aoi in (None, area([box])))
    inside = [own for own in whole["detections"] if holds(box, centres(np.array(own["box"])))]
    assert {own.pop("zone") for own in part["detections"]} == {"aoi"}
    assert part["detections"] == inside and 5 < len(inside) < len(whole["detections"]) / 4
    assert part["skipped"] > whole["skipped"] + 0.3 and part["aoi"] == box.tolist()


@pytest.mark.parametrize(
    "flags",
    [["--format", "html"], ["--deadline", 100], ["--prefilter", "cff"]],
)
def test_only_the_ground_around_it_is_decoded(large, decoded, tmp_path, flags):
    box = np.array([7700, 7700, 8300, 8000])
    aoi = saved(tmp_path, area([box]))
    done = run(
        "infer", large, "--aoi", aoi, "--out", f"{tmp_path}/out/", "--model", "aircraft", *flags
    )
    assert done.code == 0
    assert next(tmp_path.glob("out/[!.]*")).read_text().count('"label": "airplane"') == 10
    windows = np.array(decoded)
    far = windows[~holds(grown(box, 3000), centres(windows))]
    assert covered_area(windows) < 0.15 * 2**28 and covered_area(far) < 0.02 * 2**28


def test_auto_finds_the_airport_of_a_small_area(airport, tmp_path):
    pixels = cv2.resize(airport[0][..., 1], None, fx=7, fy=7)
    scene = write_raster(tmp_path / "a.tif", pixels, tiled=True, **utm(20 / 7))
    middle = grown(np.tile(centres(airport[1].ravel()) * 7, 2), 150)
    assert "airport" in rsrt.load().detect(scene, aoi=area([middle], gsd=20 / 7)).labels


def test_prefilters_look_only_near_it(hemcnn, airport, tmp_path, decoded):
    pixels = np.zeros((700, 12_000), np.uint8)
    pixels[:600, :600] = airport[0][..., 1]
    scene = write_raster(tmp_path / "a.tif", pixels, tiled=True, **utm(20))
    edge = np.tile(airport[1].ravel()[:2], 2) + np.array([0, 0, 20, 20])  # far from its centre
    for prefilter in ("lsd", "airport"):
        result = hemcnn.detect(scene, aoi=area([edge], gsd=20), prefilter=prefilter)
        assert result.to_dict()["skipped"] < 1
    assert iou(np.array(result.to_dict()["airports"][0]["box"]), airport[1]) > 0.5
    assert not len(result)
    assert max(right for left, _, right, _ in decoded if right - left > 256) < 4200


def test_the_picture_shows_the_area_and_dims_the_rest(field):
    result = blob_detector().detect(field, aoi=area([(130, 130, 270, 190)]), min_score=1)
    picture = cv2.imdecode(np.frombuffer(result.to_bytes("png"), np.uint8), cv2.IMREAD_GRAYSCALE)
    assert picture.shape == pytest.approx((108, 188), abs=1)
    assert [picture[y - 106, 140 - 106] for y in (120, 140, 160, 200)] == [16, 250, 30, 16]


def test_negative_numbers_parse_and_a_miss_is_one_line(airport, tmp_path):
    place = {"crs": "EPSG:4326", "transform": Affine(2e-4, 0, -70.1, 0, -2e-4, -33.3)}
    scene = write_raster(tmp_path / "a.tif", airport[0], **place)
    assert run_json("infer", scene, "--aoi", "-71,-34,-69,-33", "--out", "-")["detections"]
    done = run("infer", scene, "--aoi", "-34,-71,-33,-69", "--out", tmp_path / "a.json")
    assert_one_line(done, "a.tif", "misses it", "-70.1000,-33.4200,-69.9800,-33.3000")
    assert not (tmp_path / "a.json").exists()


def test_a_scene_in_a_hole_or_off_the_map_is_refused(field):
    for aoi in (area([(-99, -99, 999, 999), (-9, -9, 409, 409)]), (-166, -48, -164, -47)):
        with pytest.raises(rsrt.SceneError, match="misses it"):
            found(field, aoi)
    with pytest.raises(rsrt.SceneError, match="no georeferencing"):
        found(FIELD, (1, 2, 3, 4))


def test_among_many_scenes_a_miss_is_no_failure(airport, tmp_path):
    (inbox := tmp_path / "in").mkdir()
    write_raster(inbox / "a.tif", airport[0], **utm(20) | {"crs": "EPSG:32634"})
    write_raster(inbox / "b.tif", airport[0], **utm(20))
    flags = ["--model", "hemcnn", "--aoi", "14,47,16,48", "--out"]
    done = run("infer", inbox, *flags, tmp_path / "batch")
    assert done.code == 0 and "a.tif: the area of interest misses it" in done.err
    watch = ["watch", inbox, "--once", "--settle", 0, *flags, tmp_path / "watch"]
    done = run(*watch)
    assert [json.loads(line)["status"] for line in done.out.splitlines()] == ["outside", "done"]
    assert done.code == 0 and run(*watch).out == ""
    assert [path.name for path in tmp_path.glob("*/*.json")] == ["b.json"] * 2
    done = run("infer", inbox, "--model", "hemcnn", "--aoi", "1,2,3,4")
    assert done.code == 1 and "misses all 2 scenes" in done.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3", "west,south,east,north"),
        ("1.5;2;3;4.5", "west,south,east,north"),
        ("500000,5200000,501000,5300000", "for another CRS"),
        ("1,nan,3,4", "in degrees"),
        ("15.1,47,15,48", "west of its east"),
        ("15,48,16,47", "south of its north"),
        ("none.geojson", "No such file"),
        ("area.geojson", "no polygons"),
    ],
)
def test_a_wrong_area_is_one_line(field, tmp_path, monkeypatch, text, cause):
    monkeypatch.chdir(saved(tmp_path, {"type": "Point", "coordinates": [15, 47]}).parent)
    assert_one_line(run("infer", field, "--aoi", text), cause, code=2)
