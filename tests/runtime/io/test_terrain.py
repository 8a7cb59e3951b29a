"""Boxes land where the objects are, at the height where they lie."""

import shutil

import numpy as np
import pytest
from deliveries import put, sentinel1
from helpers import assert_one_line, blob_detector, blobs, run, write_raster
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from rsrt.runtime.io.georeference import earth_centred
from rsrt.runtime.io.source import SceneSource

DEGREES = 10 / 111_320  # in a pixel, on the equator
SEA, INCIDENCE = 40, 35


def places(scene, *points, **options):
    with SceneSource(scene, **options).open() as opened:
        return opened.georeference.lonlat(np.array(points, float)), opened


def metres(a, b):
    return np.linalg.norm(earth_centred(np.atleast_2d(a)) - earth_centred(np.atleast_2d(b)), axis=1)


def true_place(x, y, height):
    """The radar looks east, so what lies higher is farther east than its pixel suggests."""
    return 9 + (x + height / 10 / np.tan(np.radians(INCIDENCE))) * DEGREES, -y * DEGREES


def control_points():
    """Sea to the west, where one point states a hill's height; and mountains to the east."""
    rng = np.random.default_rng(0)
    for row in range(0, 2001, 250):
        for column in range(0, 2001, 250):
            height = (
                SEA if column < 1000 and (row, column) != (1000, 500) else rng.uniform(300, 900)
            )
            yield row, column, *true_place(column + 0.5, row + 0.5, height), height


@pytest.fixture
def coast(tmp_path):
    safe = sentinel1(tmp_path, np.full((2001, 2001, 2), 9, np.uint16))
    keys = "line", "pixel", "longitude", "latitude", "height", "incidenceAngle"
    points = "".join(
        "<geolocationGridPoint>"
        + "".join(f"<{k}>{v}</{k}>" for k, v in zip(keys, (*own, INCIDENCE), strict=True))
        + "</geolocationGridPoint>"
        for own in control_points()
    )
    for image in safe.glob("measurement/*"):
        put(safe / f"annotation/{image.stem}.xml", f"<product>{points}</product>")
    return safe


def dem(path, heights, west=8.9, north=0.1):
    grid = Affine(0.5 / heights.shape[1], 0, west, 0, -0.5 / len(heights), north)
    return write_raster(path, heights.astype(np.float32), crs="EPSG:4326", transform=grid)


def test_a_ship_lies_at_sea_level_and_the_doubt_is_stated(coast):
    points = (500, 1000), (880, 400), (1400, 1400)
    found, scene = places(coast, *points)
    assert metres(found, [true_place(*own, SEA) for own in points]).max() < 2
    assert 10 < scene.location_error < 200 and f"{scene.location_error} m" in scene.warnings[0]
    about = blob_detector().detect(coast).to_dict()
    assert about["location_error_m"] == scene.location_error


def test_a_height_or_a_dem_places_what_lies_higher(coast, tmp_path):
    found, scene = places(coast, (1400, 1400), height=700)
    assert metres(found, true_place(1400, 1400, 700)) < 2 and not scene.warnings
    plateau = dem(tmp_path / "dem.tif", np.tile(np.where(np.arange(500) < 200, SEA, 700), (9, 1)))
    found, scene = places(coast, (500, 1000), (1400, 1400), dem=plateau)
    assert metres(found, [true_place(500, 1000, SEA), true_place(1400, 1400, 700)]).max() < 2
    np.testing.assert_allclose(
        scene.georeference.pixels(found), [(500, 1000), (1400, 1400)], atol=0.2
    )
    elsewhere = dem(tmp_path / "far.tif", np.ones((9, 9)), west=30)
    assert_one_line(run("infer", coast, "--dem", elsewhere), "does not cover")
    assert_one_line(run("infer", coast, "--height", 1e5), "--height", code=2)


def test_a_measurement_by_itself_is_moved_as_its_own_points_show(tmp_path):
    def tag(dataset):
        dataset.update_tags(TIFFTAG_IMAGEDESCRIPTION="Sentinel-1A IW GRD HR L1")

    points = [GroundControlPoint(*own) for own in control_points()]
    pixels = np.ones((2001, 2001), np.uint16)
    path = write_raster(tmp_path / "a.tiff", pixels, tag, gcps=points, crs="EPSG:4326")
    assert metres(places(path, (500, 1000))[0], true_place(500, 1000, SEA)) < 2


def test_a_boat_on_lake_como(data, tmp_path):
    product = next(data.glob("products/S1C*"))
    safe = shutil.copytree(product, tmp_path / product.name, copy_function=shutil.copyfile)
    for image in safe.glob("measurement/*"):
        image.unlink()
        write_raster(image, np.ones((8000, 5100), np.uint16), compress="zstd", tiled=True)
    assert metres(places(safe, (5010.5, 7867.5), height=246)[0], (9.145, 45.945)) < 30
    guessed, scene = places(safe, (5010.5, 7867.5))
    assert metres(guessed, (9.145, 45.945)) < min(2 * scene.location_error, 150)


def leaning_rpcs():
    """At 0.001 degrees a pixel; each 100 m of height moves a point a pixel to the east."""
    one, zeros = [1.0] + [0.0] * 19, [0.0] * 16
    return RPC(
        height_off=300, height_scale=500, lat_off=49.95, lat_scale=0.05, long_off=10.05,
        long_scale=0.05, line_off=49.5, line_scale=50, samp_off=49.5, samp_scale=50,
        line_num_coeff=[0, 0, -1, 0, *zeros], line_den_coeff=one,
        samp_num_coeff=[0, 1, 0, -0.1, *zeros], samp_den_coeff=one,
    )  # fmt: skip


def test_rpcs_take_a_height_or_a_dem(tmp_path):
    path = write_raster(tmp_path / "a.tif", blobs((100, 100)), rpcs=leaning_rpcs())
    high = dem(tmp_path / "dem.tif", np.full((9, 9), 800), west=9.8, north=50.2)
    for options, east in (({}, 10.05), ({"height": 800}, 10.055), ({"dem": high}, 10.055)):
        found, scene = places(path, (50, 50), **options)
        assert metres(found, (east, 49.95)) < 2 and bool(scene.location_error) == (not options)


def test_a_nitfs_rpcs_win_over_its_corners(tmp_path):
    import rasterio.shutil

    corners = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 10.002, 0, -0.001, 50)}
    tiff = write_raster(tmp_path / "a.tif", blobs((100, 100)), rpcs=leaning_rpcs(), **corners)
    rasterio.shutil.copy(tiff, tmp_path / "a.ntf", driver="NITF")
    assert metres(places(tmp_path / "a.ntf", (50, 50))[0], (10.05, 49.95)) < 60
