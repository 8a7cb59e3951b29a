"""Each pixel is decoded once, by the fastest decoder that agrees with GDAL."""

import errno
import struct
import tempfile
from concurrent.futures import Future

import cv2
import numpy as np
import pytest
import rasterio
from helpers import run, seen, utm, write_raster

import rsrt
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.scene import pyramid
from rsrt.runtime.scene.decoders import find_decoder, png, row_filters, tiff
from rsrt.runtime.scene.decoders.lzw import unpack_lzw
from rsrt.runtime.scene.file_raster import FileRaster
from rsrt.runtime.scene.source import SceneSource
from rsrt.runtime.scene.spool import Spool
from rsrt.runtime.scene.view import View
from rsrt.runtime.search.tile_search import sweep
from rsrt.runtime.search.tiling import tile_grid

GROUND = render_scene()[0][:500].clip(1)
TILES = {"tiled": True, "blockxsize": 256, "blockysize": 128}
WINDOWS = [np.s_[0:90, 0:600], np.s_[90:300, 17:530], np.s_[310:500, 0:600], np.s_[5:9, 3:4]]


def stored(dtype, bands):
    pixels = np.dstack([GROUND, GROUND[::-1]])[..., :bands]
    return pixels if dtype == "uint8" else (pixels.astype(int) * 251 + 7).astype(dtype)


def decoded(path):
    """Each window by the fast decoder, or None if it declines, and by GDAL."""
    with rasterio.open(path) as dataset:
        decoder, whole = find_decoder(dataset), dataset.read().transpose(1, 2, 0)
        return [(decoder and decoder.read(dataset, *own), whole[own]) for own in WINDOWS]


@pytest.mark.parametrize("predictor", [1, 2])
@pytest.mark.parametrize(
    ("dtype", "bands"), [("uint8", 1), ("uint8", 3), ("uint16", 4), ("int16", 3)]
)
@pytest.mark.parametrize("blocks", [TILES, {"blockysize": 7}], ids=["tiles", "strips"])
@pytest.mark.parametrize("compress", ["none", "deflate", "lzw"])
def test_packed_blocks_equal_gdals(
    tmp_path, monkeypatch, natively, compress, blocks, dtype, bands, predictor
):
    monkeypatch.setattr(tiff, "_AT_ONCE", 20_000)
    layout = {"compress": compress, "predictor": predictor, **blocks}
    for ours, theirs in decoded(write_raster(tmp_path / "a.tif", stored(dtype, bands), **layout)):
        np.testing.assert_array_equal(ours, theirs if natively or compress != "lzw" else None)


def lzw_of(path, pixels):
    """The one strip that libtiff makes of `pixels` [H, W]."""
    write_raster(path, pixels, compress="lzw", blockysize=len(pixels))
    with rasterio.open(path) as dataset:
        offset, size = tiff._place(dataset, 0, 0)
    return path.read_bytes()[offset : offset + size]


@pytest.mark.parametrize("levels", [1, 2, 5, 256])
def test_lzw_follows_long_strings_and_a_table_that_fills(tmp_path, levels):
    pixels = np.random.default_rng(0).integers(0, levels, (700, 900), np.uint8) + np.uint8(1)
    strip = lzw_of(tmp_path / "a.tif", pixels)
    twice = unpack_lzw([strip, strip], pixels.size, 2 * pixels.size)
    np.testing.assert_array_equal(twice.reshape(2, *pixels.shape), [pixels, pixels])


def test_damaged_lzw_is_refused_or_stays_in_its_strip(tmp_path):
    pixels, random, refused = GROUND[:40, :, 0], np.random.default_rng(0), 0
    strip = lzw_of(tmp_path / "a.tif", pixels)
    for _ in range(300):
        damaged = np.frombuffer(strip, np.uint8).copy()
        damaged[random.integers(len(strip), size=2)] = random.integers(256, size=2)
        try:
            out = unpack_lzw([strip, damaged.data, strip], pixels.size, 3 * pixels.size)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_array_equal(out.reshape(3, *pixels.shape)[::2], [pixels, pixels])
    assert 0 < refused < 300
    with pytest.raises(ValueError, match="size"):
        unpack_lzw([strip[:-9]], pixels.size, pixels.size)


@pytest.mark.parametrize("compress", ["none", "deflate", "lzw"])
def test_strips_that_are_cut_short_are_named(tmp_path, natively, compress):
    path = write_raster(tmp_path / "a.tif", GROUND, compress=compress, blockysize=8)
    path.write_bytes(path.read_bytes()[:-30_000])
    with pytest.raises(rsrt.SceneError, match="truncated"):
        seen(path)


def test_sparse_strips_hold_no_data(tmp_path, natively):
    pixels = stored("uint16", 1)
    pixels[100:256] = 0
    path = write_raster(tmp_path / "a.tif", pixels, compress="lzw", sparse_ok=True, blockysize=8)
    np.testing.assert_array_equal(seen(path), seen(pixels))


@pytest.mark.parametrize(("bands", "more"), [(1, {}), (3, {"photometric": "ycbcr"})])
def test_jpeg_tiles_are_near_gdals(tmp_path, bands, more):
    path = write_raster(
        tmp_path / "a.tif", stored("uint8", bands), compress="jpeg", **TILES, **more
    )
    for ours, theirs in decoded(path):
        assert np.abs(ours.astype(int) - theirs).mean() < 1.5


@pytest.mark.parametrize("odd", [{"endianness": "big"}, {"nbits": 12}, {"interleave": "band"}])
def test_a_tiff_that_is_stored_another_way_is_left_to_gdal(tmp_path, odd):
    pixels = stored("uint16", 3) >> 4
    pixels[:128] = 0  # which agrees in any order
    path = write_raster(tmp_path / "a.tif", pixels, compress="deflate", **TILES, **odd)
    assert decoded(path)[1][0] is None
    np.testing.assert_array_equal(seen(path), seen(pixels))


def test_sparse_tiles_hold_no_data(tmp_path):
    pixels = stored("uint16", 1)
    pixels[:256] = 9
    layout = {"compress": "deflate", "nodata": 9, "sparse_ok": True, **TILES}
    for ours, theirs in decoded(write_raster(tmp_path / "a.tif", pixels, **layout)):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("bands", [1, 3, 4])
@pytest.mark.parametrize("strip", [500, 20_000], ids=["less than a row", "rows"])
def test_png_rows_equal_gdals(tmp_path, monkeypatch, natively, strip, dtype, bands):
    monkeypatch.setattr(png, "_STRIP", strip)
    monkeypatch.setattr(png, "_PIECE", 3000)
    for ours, theirs in decoded(
        write_raster(tmp_path / "a.png", stored(dtype, bands), driver="PNG")
    ):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("bands", [1, 3, 4])
def test_png_rows_may_change_their_filter(tmp_path, monkeypatch, natively, bands):
    """Strips that are all by the left pixel take a way of their own."""
    monkeypatch.setattr(png, "_STRIP", 20_000)
    pixels = stored("uint8", bands)
    by_left, by_above = (np.diff(pixels, axis=n, prepend=np.uint8(0)) for n in (1, 0))
    lines = [
        b"\2" + by_above[n].tobytes() if n % 150 > 139 else b"\1" + by_left[n].tobytes()
        for n in range(len(pixels))
    ]
    header = struct.pack(">IIBBxxx", *pixels.shape[1::-1], 8, {1: 0, 3: 2, 4: 6}[bands])
    (tmp_path / "a.png").write_bytes(row_filters._stored(header, lines))
    for window, (ours, theirs) in zip(WINDOWS, decoded(tmp_path / "a.png"), strict=True):
        np.testing.assert_array_equal(ours, pixels[window])
        np.testing.assert_array_equal(theirs, pixels[window])


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(("bands", "kind"), [(1, 0), (3, 2), (4, 6)])
@pytest.mark.parametrize("most", [4, 256], ids=["with ties", "wrapping around"])
def test_any_bytes_under_any_filters_equal_gdals(tmp_path, natively, most, bands, kind, depth):
    rng = np.random.default_rng(0)
    lines = rng.integers(0, most, (500, 1 + 600 * bands * depth // 8), np.uint8)
    lines[:, 0] = rng.integers(0, 5, len(lines))
    header = struct.pack(">IIBBxxx", 600, len(lines), depth, kind)
    (tmp_path / "a.png").write_bytes(row_filters._stored(header, [lines.tobytes()]))
    for ours, theirs in decoded(tmp_path / "a.png"):
        np.testing.assert_array_equal(ours, theirs)


def test_a_filter_that_does_not_exist_is_damage(tmp_path, natively):
    header = struct.pack(">IIBBxxx", 3, 2, 8, 0)
    (tmp_path / "a.png").write_bytes(row_filters._stored(header, [b"\1abc\5abc"]))
    with pytest.raises(rsrt.SceneError, match="damaged"):
        seen(tmp_path / "a.png")


def test_the_row_filters_compile():
    """If they did not, libpng would give the same pixels in twice the time."""
    lines, rows = np.array([[4, 1, 2, 3]], np.uint8), np.zeros((1, 3), np.uint8)
    assert row_filters._unfilter_loop(lines, np.full(3, 10, np.uint8), rows, 1)
    assert rows.tolist() == [[11, 13, 16]]


@pytest.mark.parametrize(
    ("name", "layout"), [("a.png", {"driver": "PNG"}), ("a.tif", {"compress": "deflate", **TILES})]
)
def test_a_flipped_byte_is_named(tmp_path, name, layout):
    content = bytearray((path := write_raster(tmp_path / name, GROUND, **layout)).read_bytes())
    content[len(content) * 3 // 4] ^= 0x55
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
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("it was spooled"))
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
    monkeypatch.setattr("rsrt.runtime.scene.view.MEMORY", 0)  # as in a scene that is far wider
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


def test_the_spool_has_no_name_and_gives_back_what_it_let_go(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    spool, pieces = Spool(1000, spills=lambda key: True), [GROUND[n : n + 3, ::2] for n in range(9)]
    for key, piece in enumerate(pieces):
        spool.put(key, piece)
    assert all(np.array_equal(spool.get(key), piece) for key, piece in enumerate(pieces))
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
