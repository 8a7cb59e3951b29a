"""Each pixel is decoded once, and a damaged file is named."""

import errno
import tempfile
from concurrent.futures import Future

import cv2
import numpy as np
import pytest
from helpers import run, seen, utm, write_raster

import rsrt
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.io import pyramid
from rsrt.runtime.io.file_raster import FileRaster
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.io.tile_cache import TileCache
from rsrt.runtime.pipeline.tile_search import sweep
from rsrt.runtime.pipeline.tiling import tile_grid
from rsrt.runtime.preprocess.view import View

GROUND = render_scene()[0][:500].clip(1)
TILES = {"tiled": True, "blockxsize": 256, "blockysize": 128}


def stored(dtype, bands):
    pixels = np.dstack([GROUND, GROUND[::-1]])[..., :bands]
    return pixels if dtype == "uint8" else (pixels.astype(int) * 251 + 7).astype(dtype)


LOSSLESS = {
    "a.png": {"driver": "PNG"},
    "strips.tif": {"compress": "lzw", "predictor": 2, "blockysize": 7},
    "tiles.tif": {"compress": "deflate", **TILES},
    "planes.tif": {"interleave": "band", "endianness": "big", **TILES},
}


@pytest.mark.parametrize("name", LOSSLESS)
@pytest.mark.parametrize(("dtype", "bands"), [("uint8", 1), ("uint8", 3), ("uint16", 3)])
def test_a_file_gives_the_same_picture_as_its_array(tmp_path, name, dtype, bands):
    pixels = np.tile(stored(dtype, bands), (3, 4, 1))
    path = write_raster(tmp_path / name, pixels, **LOSSLESS[name])
    for reduction in (1, 1.3, 9):
        expected = seen(pixels, reduction, contrast="local")
        np.testing.assert_array_equal(seen(path, reduction, contrast="local"), expected)


@pytest.mark.parametrize("compress", ["none", "deflate", "lzw"])
def test_strips_that_are_cut_short_are_named(tmp_path, compress):
    path = write_raster(tmp_path / "a.tif", GROUND, compress=compress, blockysize=8)
    path.write_bytes(path.read_bytes()[:-30_000])
    with pytest.raises(rsrt.SceneError, match="truncated"):
        seen(path)


def test_sparse_strips_hold_no_data(tmp_path):
    pixels = stored("uint16", 1)
    pixels[100:256] = 0
    path = write_raster(tmp_path / "a.tif", pixels, compress="lzw", sparse_ok=True, blockysize=8)
    np.testing.assert_array_equal(seen(path), seen(pixels))


@pytest.mark.parametrize(
    ("name", "layout"), [("a.png", {"driver": "PNG"}), ("a.tif", {"compress": "deflate", **TILES})]
)
def test_garbled_bytes_are_named(tmp_path, name, layout):
    content = bytearray((path := write_raster(tmp_path / name, GROUND, **layout)).read_bytes())
    quarter = len(content) // 4
    content[quarter : 2 * quarter] = bytes(quarter)
    path.write_bytes(content)
    with pytest.raises(rsrt.SceneError, match="damaged"):
        seen(path)


@pytest.fixture
def pixels_read(monkeypatch):
    """How many pixels each read of a file decodes, by level."""
    log, read = [], FileRaster.read

    def logged(self, level, rows, columns):
        log.append((level.number, (rows.stop - rows.start) * (columns.stop - columns.start)))
        return read(self, level, rows, columns)

    monkeypatch.setattr(FileRaster, "read", logged)
    monkeypatch.setattr(pyramid, "MEMORY", 2**20)
    return log


LARGE = np.tile(GROUND, (5, 4, 1))
FILES = {
    "a.tif": {"compress": "zstd", **TILES},
    "striped.tif": {"compress": "packbits"},
    "a.png": {"driver": "PNG", "zlevel": 1},
    "a.jpg": {"driver": "JPEG"},
}


@pytest.mark.parametrize("name", FILES)
def test_one_pass_serves_every_model_and_the_picture(tmp_path, pixels_read, name):
    path = write_raster(tmp_path / name, LARGE, **FILES[name], **utm(0.7))
    done = run("infer", path, "--prefilter", "cff", "--out", tmp_path / "a.html")
    assert done.code == 0, done.err
    assert sum(count for _, count in pixels_read) == LARGE[..., 0].size


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_search_lets_go_of_what_it_has_passed(tmp_path, monkeypatch, pixels_read, name):
    tall = np.tile(GROUND[..., :1], (48, 2, 1))
    path = write_raster(tmp_path / name, tall, **FILES[name])
    monkeypatch.setattr(pyramid, "MEMORY", tall.nbytes // 2)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("it was cached"))
    with SceneSource(path).open() as scene:
        view = View(scene, (1, 1), 1, "local")
        tiles = tile_grid(*view.size, 1024, 96)
        list(sweep(view, tiles, lambda *_: Detections.none(), threads=2, last=True))
    assert sum(count for _, count in pixels_read) == tall.size


@pytest.mark.parametrize("name", ["striped.tif", "a.png"])
def test_the_margins_of_an_enlarged_view_decode_no_row_again(
    tmp_path, monkeypatch, pixels_read, name
):
    monkeypatch.setattr(pyramid, "MEMORY", LARGE.nbytes)
    monkeypatch.setattr("rsrt.runtime.preprocess.view.MEMORY", 0)  # as in a scene that is far wider
    with SceneSource(write_raster(tmp_path / name, LARGE, **FILES[name])).open() as scene:
        view = View(scene, (0.5, 0.5), 1, "local")
        tiles = tile_grid(*view.size, 1024, 96)
        list(sweep(view, tiles, lambda *_: Detections.none(), threads=2, last=True))
    assert sum(count for _, count in pixels_read) == LARGE[..., 0].size


def test_reading_ahead_that_comes_late_decodes_nothing_again(tmp_path, monkeypatch, pixels_read):
    tall, late = np.tile(GROUND[..., :1], (12, 1, 1)), []
    monkeypatch.setattr(pyramid, "MEMORY", tall.nbytes)  # so that the disk has no copy

    def submit(work, *arguments):
        """Cells are made at once. The lead, which has no arguments, only after one is let go."""
        future = Future()
        if arguments:
            future.set_result(work(*arguments))
        else:
            late.append(work)
        return future

    with SceneSource(write_raster(tmp_path / "a.png", tall, **FILES["a.png"])).open() as scene:
        view = View(scene, (1, 1), 1, "local")
        with view.reading(tile_grid(*view.size, 1024, 96), submit, last=True) as windows:
            for _ in windows:
                late[0]()
    assert sum(count for _, count in pixels_read) == tall.size


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_full_disk_costs_only_time(tmp_path, monkeypatch, pixels_read, name):
    path = write_raster(tmp_path / name, LARGE, **FILES[name])
    expected, once = seen(path, 1.3, 1, "local"), len(pixels_read)

    def no_room(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    np.testing.assert_array_equal(seen(path, 1.3, 1, "local"), expected)
    assert len(pixels_read) > 2 * once


def test_the_tile_cache_has_no_name_and_gives_back_what_it_let_go(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cache, pieces = (
        TileCache(1000, spills=lambda key: True),
        [GROUND[n : n + 3, ::2] for n in range(9)],
    )
    for key, piece in enumerate(pieces):
        cache.put(key, piece)
    assert all(np.array_equal(cache.get(key), piece) for key, piece in enumerate(pieces))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "driver", "reduction", "level"),
    [("a.jpg", "JPEG", 9, 2), ("a.jp2", "JP2OpenJPEG", 2, 1)],
)
def test_a_coarse_view_decodes_a_coarse_level(
    tmp_path, pixels_read, name, driver, reduction, level
):
    smooth = cv2.resize(GROUND[..., 1], (2403, 1101), interpolation=cv2.INTER_CUBIC)
    path = write_raster(tmp_path / name, smooth, driver=driver)
    coarse, expected = seen(path, reduction, 1)[:120, :260], seen(smooth, reduction, 1)[:120, :260]
    assert {number for number, _ in pixels_read} == {level}
    assert np.abs(coarse.astype(int) - expected).mean() < 2
    with SceneSource(path).open() as scene:
        assert scene.size == (2403, 1101)
