"""`mainside` on 100 Mpx of real ground at 0.2 m, as a whole process; with --peer, SAHI too."""

import json
import tempfile
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np
import rasterio
from common import RSRT, ap50, arguments, labelled, picture, table, whole_process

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


def compose(data, path):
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
        __doc__, data="the labelled imagery", scenes="the folder to keep town.tif in"
    )
    parser.add_argument("--peer", nargs=2, metavar=("PYTHON", "MODEL"), help="as for peer.py")
    parser.add_argument("--runs", type=int, default=3)
    given = parser.parse_args()
    scene = given.scenes / "town.tif"
    if not scene.with_suffix(".json").exists():
        given.scenes.mkdir(parents=True, exist_ok=True)
        compose(given.data, scene)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "found.json")
        command = [*RSRT, "infer", scene, "--model", "mainside", "--out", out]
        ours = whole_process(*command, runs=given.runs)
        rows = [("rsrt", *ours, 1.0, ap50(out, scene.with_suffix(".json")))]
        if given.peer:  # its classes are its own, so it is only timed
            python, model = given.peer
            sahi = [python, Path(__file__).with_name("sahi_yolo.py"), model, scene, out]
            theirs = whole_process(*sahi, runs=given.runs)
            rows.append(("SAHI", *theirs, theirs.seconds / ours.seconds, "-"))
    table([scene.name, "seconds", "peak MB", "ratio", "AP50 above the threshold"], rows)


if __name__ == "__main__":
    main()
