"""Where pixels are on the Earth, and how large."""

import cv2
import numpy as np
import pytest
import rasterio.vrt
import rasterio.warp
from helpers import assert_one_line, blob_detector, blobs, run, utm, write_png, write_raster
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC

from rsrt.datasets.read import read_dataset
from rsrt.runtime.io.georeference import AffineReference, pixel_size
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import iou

IMAGE = blobs((100, 100), (40, 20, 60, 50))


def geometry(path):
    (feature,) = blob_detector().detect(path, gsd=1).__geo_interface__["features"]
    return feature["geometry"]


def bounds(shape):
    points = np.array(shape["coordinates"]).reshape(-1, 2)
    return np.concatenate([points.min(axis=0), points.max(axis=0)])


def is_closed_and_anticlockwise(ring):
    x, y = (np.array(ring) - ring[0]).T
    return ring[0] == ring[-1] and (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() > 0


@pytest.mark.parametrize(
    ("crs", "transform", "metres"),
    [
        ("EPSG:32633", Affine(25, 0, 5e5, 0, -25, 5e6), (25, 25)),
        (
            "EPSG:32633",
            Affine.translation(3e5, 5e6) @ Affine.rotation(33) @ Affine.scale(2, 5),
            (2, 5),
        ),
        ("EPSG:2263", Affine(10, 0, 1e6, 0, -10, 2e5), (3.048, 3.048)),  # feet
        ("EPSG:3857", Affine(10, 0, 0, 0, -10, 8399738), (5.013, 5.004)),  # at 60 degrees north
        ("EPSG:4326", Affine(1e-4, 0, 10, 0, -1e-4, 60), (5.58, 11.14)),
        ("EPSG:4326", Affine(1e-4, 0, 179.995, 0, -1e-4, 0), (11.13, 11.06)),
    ],
)
def test_resolution_is_in_ground_metres(tmp_path, crs, transform, metres):
    with SceneSource(
        write_raster(tmp_path / "a.tif", IMAGE, crs=crs, transform=transform)
    ).open() as scene:
        np.testing.assert_allclose(scene.pixel, metres, rtol=1e-3)


@given(
    st.sampled_from([32601, 32633, 32760]),
    st.floats(0, 360),
    st.floats(0.1, 30),
    st.sampled_from([-1, 1]),
)
def test_pixels_go_to_the_globe_and_back(epsg, degrees, gsd, flip):
    transform = (
        Affine.translation(4e5, 5e6) @ Affine.rotation(degrees) @ Affine.scale(gsd, gsd * flip)
    )
    reference = AffineReference(transform, CRS.from_epsg(epsg))
    points = np.random.default_rng(epsg).uniform(0, 9000, (20, 2))
    projected = rasterio.warp.transform("EPSG:4326", reference.crs, *reference.lonlat(points).T)
    np.testing.assert_allclose(
        [~transform @ xy for xy in zip(*projected, strict=True)], points, atol=1e-3
    )
    np.testing.assert_allclose(pixel_size(reference, 9000, 9000), gsd, rtol=1e-3)


def rpcs():
    """Columns grow east and rows south, at 0.001 degrees a pixel from (10, 50)."""
    one, zeros = [1.0] + [0.0] * 19, [0.0] * 17
    return RPC(
        height_off=300, height_scale=500, lat_off=49.95, lat_scale=0.05, long_off=10.05,
        long_scale=0.05, line_off=49.5, line_scale=50, samp_off=49.5, samp_scale=50,
        line_num_coeff=[0, 0, -1, *zeros], line_den_coeff=one,
        samp_num_coeff=[0, 1, 0, *zeros], samp_den_coeff=one,
    )  # fmt: skip


def control_points(west):
    corners = [(0, 0), (0, 100), (100, 0), (100, 100), (50, 30)]
    return [
        GroundControlPoint(r, c, (west + c / 1000 + 180) % 360 - 180, 50 - r / 1000)
        for r, c in corners
    ]


def test_every_kind_of_georeferencing_gives_the_same_place(tmp_path):
    north_up = Affine(0.001, 0, 10, 0, -0.001, 50)
    scenes = [
        write_raster(tmp_path / "affine.tif", IMAGE, crs="EPSG:4326", transform=north_up),
        write_raster(
            tmp_path / "south.tif",
            IMAGE[::-1],
            crs="EPSG:4326",
            transform=Affine(0.001, 0, 10, 0, 0.001, 49.9),
        ),
        write_raster(
            tmp_path / "turned.tif",
            IMAGE.T,
            crs="EPSG:4326",
            transform=Affine(0, 0.001, 10, -0.001, 0, 50),
        ),
        write_raster(tmp_path / "gcps.tif", IMAGE, crs="EPSG:4326", gcps=control_points(10)),
        write_raster(tmp_path / "rpcs.tif", IMAGE, rpcs=rpcs()),
        write_png(tmp_path / "world.png", IMAGE),
    ]
    (tmp_path / "world.pgw").write_text("0.001\n0\n0\n-0.001\n10.0005\n49.9995\n")
    for scene in scenes:
        shape = geometry(scene)
        assert shape["type"] == "Polygon" and is_closed_and_anticlockwise(shape["coordinates"][0])
        np.testing.assert_allclose(
            bounds(shape), (10.04, 49.95, 10.06, 49.98), atol=2e-5, err_msg=scene.name
        )
    assert "WGS 84 degrees are assumed" in blob_detector().detect(scenes[-1]).warnings[0]


def test_a_projected_world_file_needs_its_prj(tmp_path):
    scene = write_png(tmp_path / "a.png", IMAGE)
    (tmp_path / "a.pgw").write_text("20\n0\n0\n-20\n500010\n5299990\n")
    assert_one_line(run("infer", scene, "--out", tmp_path / "a.geojson"), "a.prj")
    (tmp_path / "a.prj").write_text(CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    assert geometry(scene) == geometry(write_raster(tmp_path / "b.tif", IMAGE, **utm(20)))


def test_a_box_on_the_antimeridian_is_cut_in_two(tmp_path):
    (x,), (y,) = rasterio.warp.transform("EPSG:4326", "EPSG:32660", [180], [50])
    for n, profile in enumerate(
        [
            {"crs": "EPSG:32660", "transform": Affine(70, 0, x - 3500, 0, -70, y)},
            {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 179.95, 0, -0.001, 50)},
            {"crs": "EPSG:4326", "transform": Affine(-0.001, 0, -179.95, 0, -0.001, 50)},
            {"crs": "EPSG:4326", "gcps": control_points(179.95)},
        ]
    ):
        shape = geometry(write_raster(tmp_path / f"{n}.tif", IMAGE, **profile))
        (before,), (after,) = shape["coordinates"]
        assert shape["type"] == "MultiPolygon"
        assert is_closed_and_anticlockwise(before) and is_closed_and_anticlockwise(after)
        assert all(179.98 < x <= 180 for x, _ in before) and all(
            -180 <= x < -179.98 for x, _ in after
        )


def test_a_box_off_the_earth_has_no_geometry(tmp_path):
    disc = {
        "crs": "+proj=geos +h=35785831",
        "transform": Affine(1.1e5, 0, -5.5e6, 0, -1.1e5, 5.5e6),
    }
    scene = write_raster(
        tmp_path / "a.tif", blobs((100, 100), (0, 0, 5, 5), (50, 50, 55, 55)), **disc
    )
    features = blob_detector().detect(scene).__geo_interface__["features"]
    assert [feature["geometry"] is None for feature in features] == [True, False]


def test_doubtful_resolutions_are_named(tmp_path):
    degrees_as_metres = write_raster(tmp_path / "fine.tif", IMAGE, **utm(0.0002))
    done = run("infer", degrees_as_metres)
    assert done.code == 0 and "implausible" in done.err and "--gsd" in done.err
    assert run("infer", degrees_as_metres, "--gsd", 20).err == ""
    metres_as_degrees = write_raster(tmp_path / "off.tif", IMAGE, **utm(20) | {"crs": "EPSG:4326"})
    assert "off the Earth" in run("infer", metres_as_degrees).err
    coarse = write_raster(tmp_path / "coarse.tif", IMAGE, **utm(300))
    assert_one_line(run("infer", coarse, "--model", "hemcnn"), "300 m", "too coarse", "--gsd")


def test_a_real_airport_in_seven_forms_is_in_one_place(data, hemcnn, tmp_path):
    image = read_dataset(data / "airports/val.json", "val").images[0]
    rgb, base = cv2.imread(str(image.path))[..., ::-1], utm(20)

    def placed(change):
        return base | {"transform": base["transform"] @ change}

    source = write_raster(tmp_path / "8bit.tif", rgb, **base)
    with (
        rasterio.open(source) as dataset,
        rasterio.vrt.WarpedVRT(dataset, crs="EPSG:4326", resampling=2) as warped,
    ):
        degrees = (
            warped.read().transpose(1, 2, 0),
            {"crs": warped.crs, "transform": warped.transform},
        )
    forms = [
        (rgb.astype(np.uint16) * 8 + 7, base),
        (rgb.astype(np.float32) / 700 + 0.02, base),
        (rgb[::-1], placed(Affine(1, 0, 0, 0, -1, 600))),
        (
            np.pad(rgb.astype(np.uint16) + 500, ((333, 200), (251, 400), (0, 0))),
            placed(Affine.translation(-251, -333)),
        ),
        degrees,
        (
            cv2.resize(rgb, None, fx=5, fy=5, interpolation=cv2.INTER_CUBIC),
            placed(Affine.scale(0.2)),
        ),
    ]
    first = hemcnn.detect(source)
    assert iou(first.boxes, image.annotations[0].box).tolist() > [0.6]
    expected = bounds(first.__geo_interface__["features"][0]["geometry"])
    for n, (pixels, profile) in enumerate(forms):
        (feature,) = hemcnn.detect(
            write_raster(tmp_path / f"{n}.tif", pixels, **profile)
        ).__geo_interface__["features"]
        assert iou(bounds(feature["geometry"]), expected) > 0.7, n


def test_a_drones_fine_grid_is_trusted(tmp_path):
    degrees = {"crs": "EPSG:4326", "transform": Affine(2.25e-7, 0, 10, 0, -2.25e-7, 0)}
    mislabelled = utm(1) | {"transform": Affine(0.01, 0, 10, 0, -0.01, 50)}
    for profile, gsd in (
        (utm(0.025), 0.025),
        (utm(0.008), 0.008),
        (degrees, 0.025),
        (mislabelled, None),
    ):
        with SceneSource(write_raster(tmp_path / "a.tif", IMAGE, **profile)).open() as scene:
            assert scene.gsd == (gsd and pytest.approx(gsd, rel=0.01))
            assert bool(scene.warnings) == (not gsd)
