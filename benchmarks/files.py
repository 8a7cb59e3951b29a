"""land.tif stored in each ordinary way: a whole `rsrt infer`, beside one plain decode of the file.

The files are written beside land.tif on the first run. Any further arguments choose among them.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ET
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import rasterio
import rasterio.shutil
from common import RSRT, ap50, arguments, table, whole_process

import rsrt
from rsrt.runtime.ops.boxes import iou

TILED = {"tiled": True, "blockxsize": 512, "blockysize": 512}
LAYOUTS = {
    "land-lzw.tif": {"compress": "lzw"},
    "land-jpeg.tif": {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": 90, **TILED},
    "land-16.tif": {"compress": "deflate", "predictor": 2, **TILED},
}
SMALL = 4048  # pixels; a tenth of the area

# The read alone, on one thread, without starting Python or importing anything.
_DECODE = """
import sys, time, warnings, rasterio
warnings.simplefilter("ignore")
start = time.perf_counter()
for path in sys.argv[1:]:
    with rasterio.Env(GDAL_NUM_THREADS=1), rasterio.open(path) as file:
        file.read()
print(time.perf_counter() - start)
"""


def plain_decode(*paths):
    command = [sys.executable, "-c", _DECODE, *paths]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def reflectance(pixels):
    """In 16 bits, with noise in the low ones as a sensor leaves it."""
    noise = np.random.default_rng(0).integers(0, 8, pixels.shape, np.uint16)
    return pixels.astype(np.uint16) * 8 + 300 + noise


def write(path, land):
    if "gdal" in path.name:  # it chooses a filter for each row, where OpenCV keeps to the simplest
        with rasterio.Env(GDAL_PAM_ENABLED="NO"):
            rasterio.shutil.copy(land, path, driver="PNG")
        return
    with rasterio.open(land) as source:
        side = SMALL if "small" in path.name else source.width
        pixels = source.read(window=((4000, 4000 + side),) * 2 if side == SMALL else None)
        place = {"crs": source.crs, "transform": source.transform}
    if path.suffix != ".tif":
        cv2.imwrite(str(path), pixels[::-1].transpose(1, 2, 0))
        return
    pixels = reflectance(pixels) if "16" in path.name else pixels
    layout = LAYOUTS.get(path.name, LAYOUTS["land-16.tif"])
    with rasterio.open(
        path, "w", "GTiff", side, side, 3, dtype=pixels.dtype, **place, **layout
    ) as out:
        out.write(pixels)


def sentinel2(template, land, folder):
    """A copy of the product `template`, its three colour bands filled from `land`; and those."""
    product, bands = folder / template.name, []
    names = [image.text for image in ET.parse(template / "MTD_MSIL2A.xml").iter("IMAGE_FILE")]
    if not product.exists():
        shutil.copytree(template, product)
    for number, ending in enumerate(("B04_10m", "B03_10m", "B02_10m"), 1):
        bands.append(product / f"{next(name for name in names if name.endswith(ending))}.jp2")
        if not bands[-1].exists():
            with rasterio.open(land) as source:
                pixels = reflectance(source.read([number], window=((0, 10980), (0, 10980))))
                place = {"crs": source.crs, "transform": rasterio.Affine(10, 0, 4e5, 0, -10, 5.3e6)}
            bands[-1].parent.mkdir(parents=True, exist_ok=True)
            layout = {"dtype": "uint16", "quality": 100, "reversible": True, "resolutions": 5}
            with rasterio.open(
                bands[-1], "w", "JP2OpenJPEG", 10980, 10980, 1, **place, **layout
            ) as out:
                out.write(pixels)
    return product, bands


def delivered(listing):
    """Scenes in the forms that they are delivered in, with no flags, against their clean twins."""
    auto, rows = rsrt.load(), []
    twin_of = cache(lambda path, model: rsrt.load(model).detect(path))
    for form in json.loads(listing.read_text()):
        twin, found = twin_of(form["clean"], form["model"]), auto.detect(form["form"])
        same = iou(twin.boxes[:, None] * form["scale"] + form["offset"] * 2, found.boxes) > 0.4
        kept, extra = same.any(axis=1), ~same.any(axis=0)
        rows.append(
            (Path(form["form"]).name[-32:], len(twin), kept.sum(), kept.mean(), extra.sum())
        )
    table(["form", "twin", "kept", "share", "extra"], rows)


def main():
    parser = arguments(__doc__, scenes="the folder of land.tif, land.png and land.json")
    pictures = ["land.png", "land-gdal.png", "land.jpg"]
    names = ["land.tif", *LAYOUTS, *pictures, "land-small.tif", "land-small.png"]
    parser.add_argument("names", nargs="*", default=names)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--sentinel2", type=Path, help="an L2A product, which may lack its pixels")
    about = "instead, a JSON list of form, clean, model, and the twin's offset and scale in it"
    parser.add_argument("--forms", type=Path, help=about)
    given, rows = parser.parse_args(), []
    if given.forms:
        delivered(given.forms)
        return
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "found.json")
        for path in (given.scenes / name for name in given.names):
            if not path.exists():
                write(path, given.scenes / "land.tif")
            command = [
                *RSRT,
                "infer",
                path,
                "--classes=airplane,airport",
                "--out",
                out,
                *["--gsd", 1.2] * (path.suffix != ".tif"),
            ]
            turns = [(plain_decode(path), *whole_process(*command)) for _ in range(given.runs)]
            decode, seconds, megabytes = map(statistics.median, zip(*turns, strict=True))
            ap = "" if "small" in path.name else ap50(out, given.scenes / "land.json")
            found = len(json.loads(out.read_text())["detections"])
            rows.append((path.name, decode, seconds, seconds / decode, round(megabytes), found, ap))
        if given.sentinel2:
            product, bands = sentinel2(given.sentinel2, given.scenes / "land.tif", given.scenes)
            decode, (seconds, megabytes) = (
                plain_decode(*bands),
                whole_process(*RSRT, "infer", product),
            )
            rows.append(("Sentinel-2", decode, seconds, seconds / decode, round(megabytes), "", ""))
    table(["file", "one decode", "rsrt", "ratio", "peak MB", "found", "AP50"], rows)


if __name__ == "__main__":
    main()
