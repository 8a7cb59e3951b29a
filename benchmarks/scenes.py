"""Whole processes on large scenes: time, memory, growth with area, and time by stage."""

import json
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from common import RSRT, ap50, arguments, labelled, picture, table, whole_process


def mosaic(path, images, width, height, bands):
    """A tiled GeoTIFF of `images`, side by side and repeated."""
    return write_scene(path, patchwork([picture(i, bands) for i in images], width, height))


def patchwork(pictures, width, height):
    canvas = np.zeros((height, width, pictures[0].shape[2]), np.uint8)
    left, top, lowest = 0, 0, height
    for number in range(10**6):
        pixels = pictures[number % len(pictures)]
        place = canvas[top : top + pixels.shape[0], left : left + pixels.shape[1]]
        place[:] = pixels[: place.shape[0], : place.shape[1]]
        left, lowest = left + pixels.shape[1], min(lowest, len(pixels))
        if left >= width:
            left, top, lowest = 0, top + lowest, height
        if top >= height:
            break
    return canvas


def write_scene(path, canvas):
    height, width, bands = canvas.shape
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(1, 0, 5e5, 0, -1, 5e6)}
    with rasterio.open(
        path, "w", "GTiff", width, height, bands, dtype="uint8", tiled=True, **place
    ) as out:
        out.write(canvas.transpose(2, 0, 1))
    return path


def main():
    given = arguments(
        __doc__, data="the labelled imagery", scenes="the folder of dense.tif and land.tif"
    ).parse_args()
    seas = labelled(given.data / "sar/val.json").images
    streets = labelled(given.data / "vehicles/val.json", "street").images
    airport = labelled(given.data / "airports/val.json", "wide").images[0].path
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        out, land = folder / "found.json", given.scenes / "land.tif"
        for title, scene, runs, flags in (
            ("600 px", airport, 5, ["hemcnn"]),
            ("dense.tif", given.scenes / "dense.tif", 3, ["aircraft"]),
            ("land.tif", land, 3, ["aircraft"]),
            ("land.tif", land, 1, ["lsdcff"]),
            ("17,000 x 10,500", mosaic(folder / "c.tif", seas, 17000, 10500, 1), 1, ["mabn"]),
            (
                "5,616 x 3,744",
                mosaic(folder / "d.tif", streets, 5616, 3744, 3),
                1,
                ["mainside", "--gsd", "0.13"],
            ),
        ):
            cost = whole_process(*RSRT, "infer", scene, "--out", out, "--model", *flags, runs=runs)
            result, labels = json.loads(out.read_text()), scene.with_suffix(".json")
            stages = [
                result["seconds"].get(s, 0.0)
                for s in ("total", "read", "prefilter", "detect", "merge")
            ]
            accuracy = ap50(out, labels) if labels.exists() else "-"
            rows.append(
                (
                    title,
                    " ".join(flags),
                    cost.seconds,
                    round(cost.megabytes),
                    result["skipped"],
                    accuracy,
                    *stages,
                )
            )
    table(
        [
            "scene",
            "model",
            "seconds",
            "peak MB",
            "skipped",
            "AP50",
            "in scene",
            "read",
            "prefilter",
            "detect",
            "merge",
        ],
        rows,
    )
    print("Stages are seconds summed over the threads, in the last run.")


if __name__ == "__main__":
    main()
