"""rsrt against SAHI with YOLO, in turn, as whole processes with default flags."""

import json
import tempfile
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np
import rasterio
from common import RSRT, ap50, arguments, in_rounds, labelled, picture, table, whole_process

SIDE, STRIP, GSD = 10_000, 500, 0.2


def strips(images):
    """Each image at 0.2 m in strips of equal height, with the boxes of its vehicles."""
    for image in images:
        zoom = image.gsd / GSD
        pixels = cv2.resize(
            picture(image, 3), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC
        )
        boxes = zoom * np.reshape([a.box for a in image.annotations if a.name != "boat"], (-1, 4))
        for top in range(0, len(pixels) - STRIP + 1, STRIP):
            yield pixels[top : top + STRIP], boxes - (0, top, 0, top)


def write_town(data, path):
    """A GeoTIFF of vehicles-dota's val, and COCO labels beside it that ignore what is cut."""
    source = cycle(strips(labelled(data / "vehicles-dota/val.json").images))
    canvas, labels = np.zeros((SIDE, SIDE, 3), np.uint8), []
    for top in range(0, SIDE, STRIP):
        left = 0
        while left < SIDE:
            pixels, boxes = next(source)
            width = min(pixels.shape[1], SIDE - left)
            canvas[top : top + STRIP, left : left + width] = pixels[:, :width]
            for whole, box in zip(boxes, boxes.clip(0, (width, STRIP) * 2), strict=True):
                if (size := box[2:] - box[:2]).min() > 1:
                    bbox = [*(box[:2] + np.array([left, top])), *size]
                    labels.append({"bbox": bbox, "iscrowd": int(np.abs(whole - box).max() > 2)})
            left += width
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(GSD, 0, 5e5, 0, -GSD, 5e6)}
    layout = {"dtype": "uint8", "tiled": True, "blockxsize": 512, "blockysize": 512}
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 3, **layout, **place) as out:
        out.write(canvas.transpose(2, 0, 1))
    coco = {
        "images": [{"id": 1, "file_name": path.name}],
        "categories": [{"id": 1, "name": "vehicle"}],
        "annotations": [{"image_id": 1, "category_id": 1, **label} for label in labels],
    }
    path.with_suffix(".json").write_text(json.dumps(coco))


def main():
    parser = arguments(
        __doc__,
        data="the labelled imagery",
        scenes="the folder of dense.tif and land.tif, each with its COCO labels; town.tif is added",
        python="the peer's interpreter",
        onnx="the peer's ONNX export",
        openvino="the folder of the peer's OpenVINO export",
    )
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if not (given.scenes / "town.json").exists():
        write_town(given.data, given.scenes / "town.tif")
    sahi = [given.python, Path(__file__).with_name("sahi_yolo.py")]
    with tempfile.TemporaryDirectory() as folder:
        imported = Path(folder, "peer.rsrt")
        int8 = ["--precision", "int8", "--data", given.data / "airplanes/train.json"]
        whole_process(*RSRT, "import", given.onnx, "--out", imported, *int8)
        for name, model in (("dense", "aircraft"), ("land", "aircraft"), ("town", "mainside")):
            scene = given.scenes / f"{name}.tif"
            ours = [*RSRT, "infer", scene]
            sides = {  # each ends with the file for its result
                "SAHI, OpenVINO": [*sahi, given.openvino, scene],
                "SAHI, ONNX Runtime": [*sahi, given.onnx, scene],  # the faster on some processors
                "rsrt, no flags": [*ours, "--out"],
                f"rsrt --model {model}": [*ours, "--model", model, "--out"],
            }
            if name == "dense":
                sides["rsrt, the peer's ONNX in INT8"] = [*ours, "--model", imported, "--out"]
            outs = {side: Path(folder, f"{n}.json") for n, side in enumerate(sides)}
            costs = in_rounds({side: [*sides[side], outs[side]] for side in sides}, given.rounds)
            baseline = min(cost.seconds for side, cost in costs.items() if "SAHI" in side)
            labels = scene.with_suffix(".json")
            table(
                [scene.name, "seconds", "ratio", "peak MB", "AP50"],
                [
                    (side, s, f"{baseline / s:.1f}x", round(mb), ap50(outs[side], labels))
                    for side, (s, mb) in costs.items()
                ],
            )


if __name__ == "__main__":
    main()
