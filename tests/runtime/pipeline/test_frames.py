"""Frames from a sensor: arrays with a place, open datasets, and streams."""

import itertools
import threading

import numpy as np
import pytest
import rasterio
from helpers import utm, write_png, write_raster
from rasterio import Affine
from rasterio.vrt import WarpedVRT

import rsrt
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.io.files.borrowed import name_of

APRON = render_apron()[0][..., 0].clip(1)  # with ten aircraft


def features(result):
    found = result.__geo_interface__["features"]
    assert len(found) == 10
    return found


def test_an_array_with_a_place_lands_where_its_file_does(aircraft, tmp_path):
    file = aircraft.detect(write_raster(tmp_path / "a.tif", APRON, **utm(1)))
    assert features(aircraft.detect(APRON, **utm(1))) == features(file)


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"crs": "EPSG:32633"}, "both"),
        ({"transform": Affine.scale(1, -1)}, "both"),
        (utm(1) | {"transform": (0, 1, 0, 0, 0, -1)}, "Affine"),
        (utm(1) | {"crs": "EPSG:1"}, "no known CRS"),
        (utm(1) | {"scene": "a.tif"}, "for an array"),
    ],
)
def test_a_wrong_place_is_named(aircraft, place, cause):
    with pytest.raises(rsrt.UsageError, match=cause):
        aircraft.detect(**{"scene": APRON} | place)


def test_an_open_dataset_gives_what_its_file_does(aircraft, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_raster("20240501.tif", APRON, compress="deflate", **utm(1))
    expected = features(aircraft.detect(path))
    with rasterio.open(path) as dataset:
        result = aircraft.detect(dataset)
        assert np.array_equal(dataset.read(1), APRON)
    assert features(result) == expected and result.to_bytes("png").startswith(b"\x89PNG")
    with pytest.raises(rsrt.UsageError, match="open for reading"):
        aircraft.detect(dataset)
    content = (tmp_path / path).read_bytes()
    with rasterio.MemoryFile(content, filename="20240501.tif") as file, file.open() as dataset:
        assert features(aircraft.detect(dataset)) == expected


def test_a_dataset_is_read_as_it_was_opened(aircraft, tmp_path):
    path = write_raster(tmp_path / "a.tif", APRON.repeat(2, 0).repeat(2, 1), **utm(0.5))
    with rasterio.open(path, "r+") as dataset:
        dataset.build_overviews([2])
    with rasterio.open(path, overview_level=0) as dataset:
        result = aircraft.detect(dataset)
    assert (result.width, len(result)) == (600, 10)
    with rasterio.open(path) as dataset, WarpedVRT(dataset, crs="EPSG:4326") as warped:
        result = aircraft.detect(warped)
        assert (result.width, len(result)) == (warped.width, 10)
    with pytest.warns(match="geotransform"):
        picture = rasterio.open(write_png(tmp_path / "a.png", np.tile(APRON, (12, 4))))
    with picture:
        assert len(aircraft.detect(picture, gsd=1)) == len(aircraft.detect(picture.name, gsd=1))


def test_a_datasets_name_holds_no_secret():
    dataset = type("Dataset", (), {"name": "WarpedVRT(https://me:pw@example.org/a.tif?sig=1)"})
    assert name_of(dataset) == "WarpedVRT(https://example.org/a.tif"


def test_a_stream_keeps_its_order_though_the_buffer_is_reused(aircraft):
    def frames():
        buffer = np.empty_like(APRON)
        for n in range(6):
            buffer[:] = 100 if n % 2 else APRON
            yield {"scene": buffer, "transform": Affine(1, 0, 5e5 + n, 0, -1, 5.3e6)}

    results = list(aircraft.stream(frames(), crs="EPSG:32633"))
    assert [len(own) for own in results] == [10, 0] * 3
    assert (
        features(results[0]) == features(aircraft.detect(APRON, **utm(1))) != features(results[2])
    )


def test_a_stream_waits_for_no_later_frame_and_reads_only_two_ahead(aircraft):
    answered, taken = threading.Event(), []

    def frames():
        yield APRON
        assert answered.wait(120)
        for n in itertools.count():
            taken.append(n)
            yield APRON

    results = aircraft.stream(frames(), gsd=1)
    assert len(next(results)) == 10
    answered.set()
    assert len(next(results)) == 10
    (feeder,) = (own for own in threading.enumerate() if own.name == "rsrt-frames")
    results.close()
    feeder.join(120)
    assert not feeder.is_alive() and len(taken) <= 3


def test_a_fault_in_a_stream_comes_in_its_turn(aircraft):
    results = aircraft.stream([APRON, None, APRON], gsd=1)
    assert len(next(results)) == 10
    with pytest.raises(rsrt.UsageError, match="not NoneType"):
        next(results)
    with pytest.raises(rsrt.UsageError, match="call detect"):
        aircraft.stream("a.tif")
