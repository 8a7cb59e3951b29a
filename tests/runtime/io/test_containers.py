"""Containers, sidecars, orientation and URLs, and that reading leaves its host as it was."""

import http.server
import json
import os
import re
import socket
import struct
import threading
import zlib

import cv2
import numpy as np
import pytest
import rasterio.shutil
import rasterio.vrt
from deliveries import put, stored
from helpers import assert_one_line, python, run, run_json, seen, utm, write_png
from test_georeference import rpcs

from rsrt import SceneError
from rsrt.runtime.io import upright
from rsrt.runtime.io.files import remote
from rsrt.runtime.io.source import SceneSource

RGB = cv2.resize(np.random.default_rng(0).integers(9, 256, (9, 12, 3), np.uint8), (600, 300))


def copy(source, name, driver):
    rasterio.shutil.copy(source, source.with_name(name), driver=driver)
    return source.with_name(name)


def vrt(source, band="", inside=""):
    return (
        f'<VRTDataset rasterXSize="600" rasterYSize="300"><VRTRasterBand dataType="Byte" {band}>'
        f'{inside}<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


@pytest.mark.parametrize(
    ("name", "driver"),
    [("b.gpkg", "GPKG"), ("b.img", "ENVI"), ("b.dat", "ENVI"), ("b", "ENVI"), ("b.bil", "EHdr"),
     ("b.vrt", "VRT")],
)  # fmt: skip
def test_a_container_holds_the_same_scene(tmp_path, name, driver):
    source = put(tmp_path / "a.tif", RGB, **utm(2))
    if driver == "GPKG":
        rasterio.shutil.copy(source, tmp_path / name, driver=driver, tile_format="PNG")
    else:
        copy(source, name, driver)
    for path in (tmp_path / name, *tmp_path.glob("*.hdr")):
        scene = stored(path)
        assert np.array_equal(scene.pixels, RGB) and scene.gsd == 2
    done = run("infer", tmp_path, "--model", "hemcnn", "--out", "-")
    assert done.out.count("\n") == 2 and "passed over" not in done.err


def test_mbtiles_and_a_geopackage_of_several_tables(tmp_path):
    metres = 156543.03392804097 / 2**16
    place = {"crs": "EPSG:3857", "transform": rasterio.Affine(metres, 0, 0, 0, -metres, 0)}
    source = put(tmp_path / "a.tif", RGB, **place)
    assert np.array_equal(
        stored(copy(source, "b.mbtiles", "MBTiles")).pixels[:290, :590], RGB[:290, :590]
    )
    for table in ("one", "two"):
        options = {"raster_table": table, "append_subdataset": "YES", "tile_format": "PNG"}
        rasterio.shutil.copy(source, tmp_path / "c.gpkg", driver="GPKG", **options)
    scene = stored(tmp_path / "c.gpkg")
    assert np.array_equal(scene.pixels, RGB) and "2 images" in scene.warnings[0]


def test_a_cut_raw_file_or_a_lost_spill_file_is_refused(tmp_path):
    raw = put(tmp_path / "a.img", RGB, driver="ENVI")
    os.truncate(raw, RGB.size - 9)
    assert_one_line(run("infer", raw), "truncated")
    erdas = put(tmp_path / "e/a.img", RGB, driver="HFA", use_spill=True)
    assert np.array_equal(stored(erdas).pixels, RGB)
    assert run_json("infer", *erdas.parent.iterdir(), "--model", "hemcnn", "--out", "-")
    erdas.with_suffix(".ige").unlink()
    assert_one_line(run("infer", erdas), "a.ige")


def test_a_vrt_may_nest_warp_and_name_any_local_format(tmp_path):
    write_png(tmp_path / "sub/a.png", RGB)
    put(tmp_path / "sub/inner.vrt", vrt("a.png"))
    outer = stored(put(tmp_path / "outer.vrt", vrt("sub/inner.vrt")))
    assert np.array_equal(outer.pixels, RGB[..., :1]) and outer.raster.sequential
    with (
        rasterio.open(put(tmp_path / "a.tif", RGB, **utm(2))) as dataset,
        rasterio.vrt.WarpedVRT(dataset, crs="EPSG:4326") as warped,
    ):
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", driver="VRT")
        assert np.array_equal(
            stored(tmp_path / "warped.vrt").pixels, warped.read().transpose(1, 2, 0)
        )
    assert_one_line(run("infer", put(tmp_path / "lost.vrt", vrt("gone.tif"))), "gone.tif")
    assert_one_line(run("infer", put(tmp_path / "self.vrt", vrt("self.vrt"))), "circle")


def test_no_vrt_or_product_opens_the_network_or_runs_code(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("GDAL_VRT_ENABLE_PYTHON", "YES")
    put(tmp_path / "a.tif", RGB)
    code = (
        "<PixelFunctionType>f</PixelFunctionType><PixelFunctionLanguage>Python"
        f"</PixelFunctionLanguage><PixelFunctionCode>open('{tmp_path}/ran', 'w')"
        "</PixelFunctionCode>"
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        put(tmp_path / "inner.tif", vrt(url))
        put(
            tmp_path / "service.xml",
            f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>",
        )
        for text in (
            vrt(url),
            vrt(f"vrt://{url}"),
            vrt("inner.tif"),
            vrt("service.xml"),
            vrt("a.tif", inside=f"<SourceSRS>{url}</SourceSRS>"),
            vrt(url).replace("SourceFilename", "sourcefilename"),
            vrt("a.tif", inside=f'<SimpleSource SourceFilename="{url}"/>'),
            vrt("a.tif", inside=f"<Overview><SourceFilename>{url}</SourceFilename></Overview>"),
            vrt("a.tif", 'subClass="VRTDerivedRasterBand"', code),
            vrt("a.tif", 'subClass="VRTRawRasterBand"'),
        ):
            with pytest.raises(SceneError):
                stored(put(tmp_path / "a.vrt", text))
        for href in (url, f"/vsicurl/{url}", "inner.tif", "../a.tif"):
            file = (
                f'<Data_Access><Data_File><DATA_FILE_PATH href="{href}"/></Data_File></Data_Access>'
            )
            with pytest.raises(SceneError):
                stored(put(tmp_path / "a.dim", f"<Dimap_Document>{file}</Dimap_Document>"))
        with pytest.raises(SceneError, match="no such file"):
            stored(type(tmp_path)(url))  # as a label file would name it
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert not (tmp_path / "ran").exists()


def test_a_large_progressive_jpeg_is_no_damaged_one(tmp_path):
    flags = [cv2.IMWRITE_JPEG_PROGRESSIVE, 1, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, 0x111111]
    cv2.imwrite(str(tmp_path / "a.jpg"), np.full((9400, 9400, 3), 90, np.uint8), flags)  # 506 MiB
    with SceneSource(tmp_path / "a.jpg").open() as scene:
        assert (scene.raster.read(scene.raster.level(0), slice(0, 9), slice(0, 9))[0] == 90).all()


def test_sidecars_are_found_in_any_letter_case(tmp_path):
    cv2.imwrite(str(tmp_path / "Mix.jpg"), RGB)
    put(tmp_path / "mix.jgw", "20\n0\n0\n-20\n500010\n5299990\n")
    put(tmp_path / "MIX.Prj", rasterio.CRS.from_epsg(32633).to_wkt())
    assert stored(tmp_path / "Mix.jpg").gsd == 20
    scene = put(tmp_path / "a.tif", RGB, rpcs=rpcs(), profile="BASELINE", rpctxt=True)
    (tmp_path / "a_RPC.TXT").rename(tmp_path / "a_RPC.txt")
    (tmp_path / "a.tif.aux.xml").unlink(missing_ok=True)
    assert stored(scene).gsd == pytest.approx(89, abs=1)
    put(tmp_path / "A.tif", RGB)  # it does not take a.tif's
    assert stored(tmp_path / "A.tif").gsd is None or (tmp_path / "A.tif").samefile(scene)


# How each orientation stores an upright picture.
STORED = {1: lambda a: a, 2: np.fliplr, 3: lambda a: np.rot90(a, 2), 4: np.flipud,
          5: lambda a: a.swapaxes(0, 1), 6: np.rot90, 7: lambda a: np.rot90(a, 2).swapaxes(0, 1),
          8: lambda a: np.rot90(a, -1)}  # fmt: skip


def write_turned(path, upright, orientation, **profile):
    pixels = np.ascontiguousarray(STORED[orientation](upright))
    exif = b"MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 274, 3, 1, orientation, 0, 0)
    if path.suffix == ".tif":  # a tag that GDAL writes gives up its place to the orientation
        data = put(path, pixels, **profile).read_bytes()
        planar = struct.pack("<HHIH", 284, 3, 1, 1)
        path.write_bytes(data.replace(planar, struct.pack("<HHIH", 274, 3, 1, orientation), 1))
        return path
    data = cv2.imencode(path.suffix, pixels[..., ::-1])[1].tobytes()
    if path.suffix == ".jpg":
        data = (
            data[:2]
            + b"\xff\xe1"
            + struct.pack(">H", len(exif) + 8)
            + b"Exif\0\0"
            + exif
            + data[2:]
        )
    elif path.suffix == ".png":
        chunk = (
            struct.pack(">I", len(exif))
            + b"eXIf"
            + exif
            + struct.pack(">I", zlib.crc32(b"eXIf" + exif))
        )
        at = 33 if orientation % 2 else -12  # before the pixels, or after them
        data = data[:at] + chunk + data[at:]
    else:
        size = b"".join((side - 1).to_bytes(3, "little") for side in pixels.shape[1::-1])
        body = (
            b"WEBPVP8X\n\0\0\0\x08\0\0\0"
            + size
            + data[12:]
            + b"EXIF"
            + struct.pack("<I", len(exif))
            + exif
        )
        data = b"RIFF" + struct.pack("<I", len(body)) + body
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("orientation", STORED)
def test_a_picture_is_read_upright(tmp_path, orientation, monkeypatch):
    monkeypatch.setattr(upright, "IN_MEMORY", 0 if orientation % 3 else 2**28)
    forms = {"a.jpg": {}, "a.png": {}, "a.webp": {}, "a.tif": {}, "b.tif": {"tiled": True}}
    for name, profile in forms.items():
        path = write_turned(tmp_path / name, RGB, orientation, **profile)
        with SceneSource(path).open() as scene:
            window = scene.raster.read(scene.raster.level(0), slice(20, 200), slice(70, 590))[0]
            assert scene.size == (600, 300)
        assert np.abs(window.astype(int) - RGB[20:200, 70:590]).mean() < 3, name
    viewed = cv2.imread(str(tmp_path / "a.jpg"))[..., ::-1]
    assert np.abs(viewed.astype(int) - RGB).mean() < 3


def test_a_georeferenced_file_keeps_its_stored_frame(tmp_path):
    assert stored(write_turned(tmp_path / "a.tif", RGB, 6, **utm(1))).size == (300, 600)
    put(tmp_path / "b.jgw", "20\n0\n0\n-20\n500010\n5299990\n")
    assert stored(write_turned(tmp_path / "b.jpg", RGB, 6)).size == (300, 600)


def test_labels_on_a_turned_jpeg_score_as_on_an_upright_one(tmp_path, airport):
    pixels, (left, top, right, bottom) = airport[0][:-40], np.ravel(airport[1]).tolist()
    write_turned(tmp_path / "a.jpg", pixels, 6)
    box, (height, width) = [left, top, right - left, bottom - top], pixels.shape[:2]
    labels = {
        "images": [{"id": 1, "file_name": "a.jpg", "width": width, "height": height}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": 1, "bbox": box}],
        "categories": [{"id": 1, "name": "airport"}],
    }
    data = put(tmp_path / "val.json", json.dumps(labels))
    assert run_json("eval", "hemcnn", "--data", data, "--gsd", 20, "--json")["ap"] == 1


class Server(http.server.BaseHTTPRequestHandler):
    """Serves `server.content` by ranges. The folder in a path names how it goes wrong."""

    def do_HEAD(self):
        self.answer(200, len(self.server.content))

    def do_GET(self):
        content = self.server.content
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        part, late = content[first : last + 1], first > len(content) // 2
        if "/deaf/" in self.path or (late and "/stall/" in self.path):
            self.server.over.wait(30)
        elif "/whole/" in self.path:
            self.answer(200, 0)
        elif self.answer(206, len(part), f"bytes {first}-{first + len(part) - 1}/{len(content)}"):
            self.server.sent += len(part)
            self.wfile.write(part[: len(part) // 2] if late and "/drop/" in self.path else part)

    def answer(self, code, length, span=None):
        found = "/gone/" not in self.path
        self.send_response(code if found else 404)
        self.send_header("Content-Length", length * found)
        self.send_header(*(("Content-Range", span) if span else ("Accept-Ranges", "bytes")))
        self.end_headers()
        return found

    def log_message(self, *words):
        pass


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A server on loopback with a cloud-optimised GeoTIFF."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    noise = np.random.default_rng(0).integers(1, 256, (1536, 1536), np.uint8)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Server) as server:
        server.file = copy(put(tmp_path / "plain.tif", noise, **utm(5)), "a.tif", "COG")
        server.content, server.sent, server.over = server.file.read_bytes(), 0, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.over.set()
        server.shutdown()


def test_a_url_is_read_by_ranges(served, tmp_path):
    url = f"{served.url}/data//é a.tif"
    assert np.array_equal(seen(url, 8), seen(served.file, 8))
    assert 0 < served.sent < len(served.content) / 2
    assert np.array_equal(stored(url).pixels, stored(served.file).pixels)
    assert (
        run("infer", f"{url}?key=secret", "--model", "hemcnn", "--out", tmp_path / "out").err == ""
    )
    result = json.loads((tmp_path / "out/é a.json").read_text())
    assert (result["scene"], result["gsd"]) == (url, 5)
    served.content = put(tmp_path / "other.tif", RGB).read_bytes()
    assert np.array_equal(stored(url).pixels, RGB)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("gone", "404"), ("deaf", "stalled"), ("stall", "stalled"), ("drop", "dropped"),
     ("whole", "ranges")],
)  # fmt: skip
def test_a_failing_server_gets_one_line(served, fault, words, monkeypatch, capfd):
    monkeypatch.setattr(remote, "PATIENCE", 1)
    done = run(
        "infer",
        f"{served.url}/{fault}/a.tif?key=secret",
        "--model",
        "aircraft",
        "--gsd",
        1,
        "--threads",
        1,
        "--prefilter",
        "none",
    )
    assert_one_line(done, f"{fault}/a.tif", words)
    assert "secret" not in done.err and capfd.readouterr() == ("", "")


def test_reading_leaves_no_setting_of_the_process_changed(tmp_path):
    script = """
import sys, threading, warnings
import cv2, rasterio
from rasterio.env import get_gdal_config, set_gdal_config

def state():
    keys = "GDAL_CACHEMAX", "GDAL_HTTP_PROXY", "GDAL_DISABLE_READDIR_ON_OPEN"
    return [get_gdal_config(key) for key in keys], list(warnings.filters)

def read():
    for _ in range(9):
        with SceneSource(sys.argv[1]).open() as scene:
            View(scene, (1, 1), 3).whole(threads=2)

set_gdal_config("GDAL_CACHEMAX", 123456789)
set_gdal_config("GDAL_HTTP_PROXY", "the host's")
before = state()
from rsrt.runtime.io import gdal
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.preprocess.view import View
(other := threading.Thread(target=read)).start()
read()
other.join()
assert state() == before
with gdal.environment():
    (other := threading.Thread(target=lambda: print(get_gdal_config("GDAL_HTTP_PROXY")))).start()
    other.join()
"""
    done = python(script, put(tmp_path / "a.tif", np.tile(RGB, (5, 3, 1)), tiled=True))
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "the host's\n")
