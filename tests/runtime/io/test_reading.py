"""Pixels as files hold them, and as models see them."""

import socket
import struct
import zlib

import cv2
import numpy as np
import pytest
import rasterio
from helpers import assert_one_line, run, seen, utm, write_png, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.enums import ColorInterp

import rsrt
from rsrt import SceneError
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.io.file_raster import FileRaster
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.tiling import tile_grid
from rsrt.runtime.preprocess import view as view_module
from rsrt.runtime.preprocess.view import View

RGB = np.random.default_rng(0).integers(1, 256, (90, 120, 3), np.uint8)
GREY = RGB[..., 0]


def near(a, b, tolerance=1):
    return a.shape == b.shape and np.abs(a.astype(int) - b).max() <= tolerance


@pytest.fixture
def reads(monkeypatch):
    """Each read of a file: its level, rows and columns."""
    log, read = [], FileRaster.read
    monkeypatch.setattr(
        FileRaster, "read", lambda self, *where: log.append(where) or read(self, *where)
    )
    return log


@pytest.mark.parametrize(
    ("suffix", "driver"), [("tif", "GTiff"), ("png", "PNG"), ("bmp", "BMP"), ("ntf", "NITF")]
)
def test_eight_bits_pass_unchanged(tmp_path, suffix, driver):
    assert (seen(write_raster(tmp_path / f"a b#é?!.{suffix}", RGB, driver=driver)) == RGB).all()


@pytest.mark.parametrize(
    ("dtype", "fill", "declared"),
    [("uint16", 0, None), ("uint16", 65535, 65535), ("int16", -9999, None),
     ("float32", np.nan, None), ("float32", np.inf, None),
     ("float32", -3.4e38, None), ("float32", -1, -1)],
)  # fmt: skip
def test_a_border_of_no_data_is_black_and_leaves_the_contrast_alone(
    tmp_path, dtype, fill, declared
):
    inner = render_scene()[0][200:390, 200:420].astype(dtype) + 4000
    bordered = np.pad(inner, ((64, 50), (64, 50), (0, 0)), constant_values=fill)
    picture = seen(write_raster(tmp_path / "a.tif", bordered, nodata=declared))
    assert near(picture[64:-50, 64:-50], seen(inner)) and not picture[:64].any()


def test_a_bright_outlier_stays_bright():
    values = GREY.astype(np.float32) / 1e4
    values[0, 0] = 1e12
    assert seen(values)[0, 0, 0] == 255


def test_alpha_masks_and_palettes(tmp_path):
    shown = GREY > 100
    alpha = shown.astype(np.uint8) * 255
    expected = RGB * shown[..., None]
    assert (
        seen(write_raster(tmp_path / "a.png", np.dstack([RGB, alpha]), driver="PNG")) == expected
    ).all()
    assert (seen(np.dstack([RGB, alpha])) == expected).all()
    assert (seen(np.ma.array(RGB, mask=np.dstack([~shown] * 3))) == expected).all()
    assert (
        seen(write_raster(tmp_path / "m.tif", RGB, lambda d: d.write_mask(alpha))) == expected
    ).all()
    grey_alpha = write_raster(tmp_path / "g.png", np.dstack([GREY, alpha]), driver="PNG")
    assert (seen(grey_alpha, bands=1) == expected[..., :1]).all()
    colours = {n: (255 - n, n, 7, 255) for n in range(256)}
    indexed = write_raster(
        tmp_path / "p.tif", GREY, lambda d: d.write_colormap(1, colours), photometric="palette"
    )
    assert (seen(indexed) == np.dstack([255 - GREY, GREY, np.full_like(GREY, 7)])).all()


def test_bands_follow_colour_tags_then_the_flag(tmp_path):
    stack, expected = (
        np.dstack([GREY, RGB[..., ::-1], GREY]).astype(np.uint16),
        seen(RGB.astype(np.uint16)),
    )
    tags = [ColorInterp[name] for name in ("undefined", "blue", "green", "red", "undefined")]
    names = ("Coastal", "Blue", "Green", "Red", "NIR")
    assert (
        seen(write_raster(tmp_path / "t.tif", stack, lambda d: setattr(d, "colorinterp", tags)))
        == expected
    ).all()
    assert (
        seen(write_raster(tmp_path / "d.tif", stack, lambda d: setattr(d, "descriptions", names)))
        == expected
    ).all()
    bare = write_raster(tmp_path / "bare.tif", stack)
    assert (seen(bare, chosen=[4, 3, 2]) == expected).all()
    assert_one_line(run("infer", bare), "5 bands", "--bands 3,2,1")
    assert_one_line(run("infer", bare, "--bands", "9"), "band 9")
    assert_one_line(run("infer", bare, "--bands", "1,2,3,4"), "--bands", code=2)


def test_arrays_may_have_bands_first_or_any_strides():
    for frame in (RGB.transpose(2, 0, 1), np.asfortranarray(RGB), RGB[::-1].copy()[::-1]):
        assert (seen(frame) == RGB).all()
    for wrong in (np.zeros(5), np.zeros((0, 9)), np.zeros((2, 9, 9, 3)), np.array([["a"]])):
        with pytest.raises(SceneError, match="not an image"):
            seen(wrong)


def test_only_the_chosen_bands_of_a_masked_array_hide_a_pixel():
    frame = np.ma.array(np.dstack([RGB, GREY, GREY]), mask=False)
    frame[:10, :, :3] = frame[10:20, :, 2:] = np.ma.masked
    picture = seen(frame, chosen=(3, 2, 1))
    assert not picture[:10].any() and (picture[10:] == RGB[10:, :, ::-1]).all()


def test_shrinking_averages_areas():
    pixels = RGB // 2 + np.arange(120, dtype=np.uint8)[:, None]  # well exposed at any scale
    assert near(seen(pixels, 5), pixels.reshape(18, 5, 24, 5, 3).mean(axis=(1, 3)).round())


@settings(max_examples=60)
@given(st.floats(0.3, 9), st.floats(0.3, 9))
def test_cells_leave_no_seam_and_no_shift(across, down):
    ys, xs = np.mgrid[:200, :240] + 0.5
    with (
        pytest.MonkeyPatch.context() as patch,
        SceneSource(np.dstack([xs, ys, ys]).astype(np.uint8)).open() as scene,
    ):
        whole = View(scene, (across, down), 3).whole()
        patch.setattr(view_module, "CELL_SIDE", 64)
        view = View(scene, (across, down), 3)
        assert near(view.whole(threads=2), whole)
    np.testing.assert_allclose(view.scale[:2], (across, down), rtol=0.021)
    for axis, ramp in enumerate((whole[0, :-2, 0], whole[:-2, 0, 1])):
        assert np.abs(ramp + 0.5 - (np.arange(len(ramp)) + 0.5) * view.scale[axis]).max() <= 1.3


@pytest.mark.parametrize(
    ("name", "driver"), [("a.tif", "GTiff"), ("a.png", "PNG"), ("a.jpg", "JPEG")]
)
def test_striped_files_are_decoded_once_from_top_to_bottom(tmp_path, reads, name, driver):
    path = write_raster(tmp_path / name, np.tile(GREY, (30, 25)), driver=driver)
    whole, tiles = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), tile_grid(3000, 2700, 608, 304)
    with SceneSource(path).open() as scene, View(scene, (1, 1), 1).reading(tiles, 4) as windows:
        for n, read in windows:
            assert near(
                read()[..., 0], whole[tiles[n, 1] : tiles[n, 3], tiles[n, 0] : tiles[n, 2]], 2
            )
    edges = [edge for _, rows, _ in reads for edge in (rows.start, rows.stop)]
    assert len(reads) > 2 and edges[1:-1:2] == edges[2::2] and (edges[0], edges[-1]) == (0, 2700)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("chosen", [[1, 2, 3], [3, 1, 2], [2]])
def test_uncompressed_tiffs_read_like_others_and_fail_if_cut(
    tmp_path, tiled, interleave, dtype, chosen
):
    pixels = np.tile(RGB, (13, 10, 1)).astype(dtype)
    pixels[:512, :] = 7
    layout = {"tiled": tiled, "interleave": interleave, "nodata": 7, "sparse_ok": True}
    plain = write_raster(tmp_path / "a.tif", pixels, endianness="big", **layout)
    packed = write_raster(tmp_path / "b.tif", pixels, compress="lzw", **layout)
    np.testing.assert_array_equal(seen(plain, chosen=chosen), seen(packed, chosen=chosen))
    plain.write_bytes(plain.read_bytes()[: plain.stat().st_size * 6 // 10])
    with pytest.raises(rsrt.SceneError, match="truncated"):
        seen(plain, chosen=chosen)


def test_overviews_stand_in_for_the_full_resolution(tmp_path, reads):
    pixels = cv2.resize(RGB[:9, :12], (2403, 1801), interpolation=cv2.INTER_CUBIC)
    plain = seen(write_raster(tmp_path / "plain.tif", pixels, tiled=True), 20)
    reads.clear()
    build = lambda d: d.build_overviews([2, 4, 8, 16], rasterio.enums.Resampling.average)  # noqa: E731
    quick = seen(write_raster(tmp_path / "cog.tif", pixels, build, tiled=True), 20)
    assert {level.width for level, *_ in reads} == {301}
    assert np.abs(quick[:88, :118].astype(int) - plain[:88, :118]).mean() < 5


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a.png", "PNG"),
        ("a.jpg", "JPEG"),
        ("a.tif", "GTiff"),
        ("a.bmp", "BMP"),
        ("a.jp2", "JP2OpenJPEG"),
    ],
)
@pytest.mark.parametrize("kept", [0.001, 0.6])
def test_a_truncated_file_is_refused_and_leaves_no_output(tmp_path, capfd, name, driver, kept):
    whole = write_raster(tmp_path / name, RGB, driver=driver).read_bytes()
    (tmp_path / name).write_bytes(whole[: max(int(len(whole) * kept), 30)])
    assert_one_line(
        run("infer", tmp_path / name, "--out", tmp_path / "out.json"), name, "truncated"
    )
    assert not (tmp_path / "out.json").exists() and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no such file"), (b"", "empty"), (b"hello\n" * 99, "not an image")],
)
def test_what_is_no_image_is_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.png").write_bytes(content)
    assert_one_line(run("infer", tmp_path / "a.png"), "a.png", cause)


def test_a_header_that_claims_too_many_pixels_is_refused(tmp_path):
    png = bytearray(write_png(tmp_path / "a.png", RGB).read_bytes())
    png[16:24] = struct.pack(">II", 900_000, 900_000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    assert_one_line(run("infer", tmp_path / "a.png"), "900,000 x 900,000", "limit")


def test_no_scene_or_sidecar_opens_the_network(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        vrt = (
            '<VRTDataset rasterXSize="60" rasterYSize="45"><VRTRasterBand dataType="Byte" band="1">'
            f"<SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource>"
            "</VRTRasterBand></VRTDataset>"
        )
        (tmp_path / "disguised.tif").write_text(vrt)
        assert_one_line(run("infer", tmp_path / "disguised.tif"), "VRT")
        assert_one_line(run("infer", f"/vsicurl/{url}"), "no such file")
        for suffix in ("ovr", "msk"):
            scene = write_raster(tmp_path / f"{suffix}.tif", GREY, **utm(2))
            (tmp_path / f"{suffix}.tif.{suffix}").write_text(vrt)
            assert_one_line(run("infer", scene), "sidecar")
        tagged = write_raster(tmp_path / "tagged.tif", GREY)
        (tmp_path / "tagged.tif.aux.xml").write_text(
            '<PAMDataset><Metadata domain="OVERVIEWS">'
            f'<MDI key="OVERVIEW_FILE">{url}</MDI></Metadata></PAMDataset>'
        )
        assert near(seen(tagged, 5), seen(GREY, 5))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_every_sample_raster_runs_or_names_the_way_out(data):
    outcomes = {
        path.name: run("infer", path)
        for path in (data / "rasters").iterdir()
        if path.suffix != ".pgw"
    }
    for done in outcomes.values():
        assert done.code == 0 or (done.err.count("\n") == 1 and " --" in done.err), done.err
    assert outcomes["planet_airport_1.png"].code == outcomes["cog_jpeg_3857.tif"].code == 0
    assert "implausible" in outcomes["airfield.ntf"].err and "--gsd" in outcomes["airfield.ntf"].err
    assert "too coarse" in outcomes["landsat8_uint16.TIF"].err
    assert "4 images" in run("infer", data / "rasters/multi_image.nsf", "--gsd", 20).err
    for name in outcomes:
        assert (
            run(
                "infer", data / "rasters" / name, "--model", "hemcnn", "--gsd", 20, "--bands", 1
            ).code
            == 0
        )
