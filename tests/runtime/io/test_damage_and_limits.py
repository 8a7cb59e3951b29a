"""Damaged files and absurd input are refused, and blank ground is reported."""

import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import rasterio
from helpers import assert_one_line, blob_detector, blobs, run, utm, write_png, write_raster

from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.io.file_raster import FileRaster

GROUND = render_scene()[0].clip(1)
TILED = {"tiled": True, "blockxsize": 128, "blockysize": 128}


def half_blank(path):
    """As a download that was given its length first, and did not finish."""
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2].ljust(len(whole), b"\0"))
    return path


def test_a_jpeg_needs_its_end_but_may_go_on_after_it(tmp_path):
    path = tmp_path / "a.jpg"
    whole = write_raster(path, GROUND, driver="JPEG", exif_thumbnail="YES").read_bytes()
    path.write_bytes(whole + b"\xff\xda a video \xff\xd8")
    assert run("infer", path, "--gsd", 20).code == 0
    assert_one_line(run("infer", half_blank(path), "--gsd", 20), "damaged")


def test_a_tiff_that_lost_some_bytes_is_refused_and_watch_says_so(tmp_path):
    (inbox := tmp_path / "in").mkdir()
    whole = (path := write_raster(inbox / "a.tif", GROUND, **TILED, **utm(20))).read_bytes()
    path.write_bytes(whole[:300_000] + whole[301_400:])
    assert_one_line(run("infer", path), "damaged")
    done = run("watch", inbox, "--out", tmp_path / "out", "--once", "--settle", 0)
    assert json.loads(done.out)["status"] == "failed"


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
def test_an_archive_is_held_to_its_checksum(tmp_path, name):
    scene, path = write_raster(tmp_path / "a.tif", GROUND, **utm(20)), tmp_path / name
    if name == "a.zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(scene, scene.name)
    else:
        with tarfile.open(path, "w:gz", compresslevel=0) as archive:
            archive.add(scene, scene.name)
    assert run("infer", path).code == 0
    content = bytearray(path.read_bytes())
    content[500_000] ^= 1
    path.write_bytes(content)
    assert_one_line(run("infer", path), "damaged", "CRC")


def test_a_scene_that_is_half_blank_says_so(tmp_path):
    path = write_raster(tmp_path / "a.tif", blobs((1024, 1024)), **TILED)
    assert not blob_detector().detect(path).warnings
    (warning,) = blob_detector().detect(half_blank(path)).warnings
    assert "blank, so only about 50% of it was searched" in warning


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_sparse_files_empty_blocks_are_not_read(tmp_path, monkeypatch, dtype):
    layout = {"sparse_ok": True, "tiled": True, "blockxsize": 512, "blockysize": 512, **utm(20)}
    with rasterio.open(
        path := tmp_path / "a.tif", "w", "GTiff", 60_000, 60_000, 3, dtype=dtype, **layout
    ) as file:
        file.write(GROUND.transpose(2, 0, 1), window=((30_720, 31_320), (40_960, 41_560)))
    counts, read = [], FileRaster.read

    def counted(self, level, rows, columns):
        counts.append((rows.stop - rows.start) * (columns.stop - columns.start))
        return read(self, level, rows, columns)

    monkeypatch.setattr(FileRaster, "read", counted)
    assert "1 airport" in run("infer", path).out and sum(counts) < 20e6


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
def test_a_swollen_sidecar_is_refused(tmp_path, name):
    scene, sidecar = write_raster(tmp_path / "a.tif", GROUND), b"<PAMDataset>" + b" " * 2**25
    if name == "a.zip":
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(scene, "a.tif")
            archive.writestr("a.tif.aux.xml", sidecar)
    else:
        with tarfile.open(tmp_path / name, "w:gz") as archive:
            archive.add(scene, "a.tif")
            (info := tarfile.TarInfo("a.tif.aux.xml")).size = len(sidecar)
            archive.addfile(info, io.BytesIO(sidecar))
    assert_one_line(run("infer", tmp_path / name), "a.tif.aux.xml", "limit of 32 MiB")


def test_deep_nesting_is_refused(tmp_path):
    nested = "[" * 200_000 + "]" * 200_000
    (tmp_path / "a.json").write_text(f'{{"images": {nested}}}')
    (tmp_path / "a.yaml").write_text(f"names: {nested[199_000:201_000]}")
    (tmp_path / "a.vrt").write_text(f"<VRTDataset>{'<a>' * 5000}{'</a>' * 5000}</VRTDataset>")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a/" * 20_000 + "a.tif", "")
    for name in ("a.json", "a.yaml"):
        assert_one_line(run("eval", "hemcnn", "--data", tmp_path / name), "limit of 100")
    for name in ("a.vrt", "a.zip"):
        assert_one_line(run("infer", tmp_path / name), "limit of 100")
    done = run("infer", write_png(tmp_path / "b.png", GROUND), "--aoi", tmp_path / "a.json")
    assert_one_line(done, "limit of 100", code=2)


def test_an_absurd_resolution_is_refused_for_what_it_is(tmp_path):
    scene = write_png(tmp_path / "a.png", np.ones((9, 9), np.uint8))
    assert_one_line(run("infer", scene, "--gsd", 0.0001), "--gsd is metres", "degrees", code=2)
