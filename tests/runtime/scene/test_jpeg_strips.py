"""Strips that are cut out of a JPEG hold the pixels that libjpeg finds in the whole of it."""

import math

import cv2
import numpy as np
import pytest
import rasterio
from helpers import seen, write_raster

import rsrt
from rsrt.runtime import native
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.scene.decoders import find_decoder, jpeg

GROUND = render_scene()[0][:443, :587].clip(1)
GROUND[:120] = 90  # a strip's size is guessed from the last one's
GROUND[300:340] = np.random.default_rng(0).choice([0, 255], GROUND[300:340].shape)
ROWS = [np.s_[200:333], np.s_[0:96], np.s_[96:192], np.s_[192:443], np.s_[5:6], np.s_[442:443]]
SAMPLING = cv2.IMWRITE_JPEG_SAMPLING_FACTOR
MANNERS = {
    "usual": [],
    "finest": [cv2.IMWRITE_JPEG_QUALITY, 100, SAMPLING, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444],
    "422": [SAMPLING, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422],
    "411": [SAMPLING, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_411],
    "its own tables": [cv2.IMWRITE_JPEG_OPTIMIZE, 1, cv2.IMWRITE_JPEG_QUALITY, 30],
    "restarts": [cv2.IMWRITE_JPEG_RST_INTERVAL, 5],
    "a restart a row": [cv2.IMWRITE_JPEG_RST_INTERVAL, 37],
}


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(native, "SMALLEST", 0)
    monkeypatch.setattr(jpeg, "_PASSED_AT_ONCE", 30_000)


def saved(folder, pixels=GROUND, manner=()):
    cv2.imwrite(str(path := folder / "a.jpg"), pixels, manner)
    return path


def strips(path):
    with rasterio.open(path) as dataset:
        decoder = find_decoder(dataset)
        return [decoder and decoder.read(dataset, rows, np.s_[3:]) for rows in ROWS]


def assert_strips_match(path, bands):
    whole = np.atleast_3d(cv2.imread(str(path), cv2.IMREAD_UNCHANGED))[..., ::-1]
    for rows, ours in zip(ROWS, strips(path), strict=True):
        # Where colour is stored at half the height, a strip's outer rows lack a neighbour's.
        inner = np.s_[1:-1] if bands == 3 else np.s_[:]
        assert ours.shape == whole[rows, 3:].shape
        np.testing.assert_array_equal(ours[inner], whole[rows, 3:][inner])
        assert np.abs(ours.astype(int) - whole[rows, 3:]).mean() < 0.5


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("manner", MANNERS)
def test_strips_in_any_order_equal_the_whole(tmp_path, manner, bands):
    assert_strips_match(saved(tmp_path, GROUND[..., :bands], MANNERS[manner]), bands)


def test_a_thumbnail_before_it_and_a_picture_after_it_are_passed_over(tmp_path):
    path, other = saved(tmp_path), cv2.imencode(".jpg", GROUND[:64, :64])[1].tobytes()
    content = path.read_bytes()
    path.write_bytes(content[:2] + jpeg._segment(0xE2, other) + content[2:] + other)
    assert_strips_match(path, 3)


@pytest.mark.parametrize("layout", [{}, {"progressive": "ON"}, {"bands": 4}])
def test_a_scene_looks_as_gdal_shows_it(tmp_path, monkeypatch, layout):
    """Four bands are stored as CMYK."""
    pixels = np.dstack([GROUND, GROUND])[:300, :, : layout.get("bands", 3)]
    path = write_raster(tmp_path / "a.jpg", pixels, driver="JPEG", quality=95, **layout)
    ours = seen(path)
    with rasterio.open(path) as dataset:
        assert bool(find_decoder(dataset)) == (not layout)
    monkeypatch.setattr(native, "SMALLEST", math.inf)
    assert np.abs(ours.astype(int) - seen(path)).mean() < 1


@pytest.mark.parametrize("manner", ["usual", "restarts"])
@pytest.mark.parametrize("ending", [b"", b"\xff", b"\xff\xd9", b"\xff\xd9" + bytes(10**5)], ids=len)
def test_a_jpeg_that_is_cut_short_is_named(tmp_path, manner, ending):
    content = (path := saved(tmp_path, manner=MANNERS[manner])).read_bytes()
    path.write_bytes(content[:-3000] + ending)
    with pytest.raises(rsrt.SceneError, match="damaged"):
        seen(path)


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("a.jpg", {"driver": "JPEG", "progressive": "ON"}),
        ("strips.tif", {"compress": "jpeg"}),
        ("tiles.tif", {"compress": "jpeg", "photometric": "ycbcr", "tiled": True}),
    ],
)
def test_a_hole_is_named(tmp_path, name, layout):
    content = bytearray((path := write_raster(tmp_path / name, GROUND, **layout)).read_bytes())
    content[-9000:-8998] = b"\xff\xd9"
    path.write_bytes(content)
    with pytest.raises(rsrt.SceneError, match=r"damaged: .*premature end of data segment$"):
        seen(path)


def test_spare_bytes_before_a_marker_are_no_damage(tmp_path):
    path = saved(tmp_path, GROUND[..., 0], MANNERS["restarts"])
    expected = seen(path)
    path.write_bytes(path.read_bytes().replace(b"\xff\xd3", bytes(9) + b"\xff\xd3"))
    assert np.abs(seen(path).astype(int) - expected).max() <= 1


@pytest.mark.parametrize("manner", ["its own tables", "restarts"])
def test_damage_is_left_to_gdal_or_read_as_libjpeg_reads_it(tmp_path, manner):
    path, random = saved(tmp_path, GROUND[..., 0], MANNERS[manner]), np.random.default_rng(0)
    content, read = np.fromfile(path, np.uint8), 0
    for _ in range(100):
        damaged = content.copy()
        damaged[random.integers(700, len(content) - 2)] = random.choice([255, random.integers(256)])
        damaged.tofile(path)
        if all(strip is not None for strip in strips(path)):
            assert_strips_match(path, 1)
            read += 1
    assert 0 < read < 100
