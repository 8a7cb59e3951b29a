"""Each kind of Ultralytics export, imported, against the boxes that Ultralytics gets from it."""

import json
import subprocess
from pathlib import Path

import cv2
import numpy as np
from common import RSRT, arguments, table, whole_process

import rsrt
from rsrt.runtime.ops import boxes, oriented_boxes

SIDE = 128
COLOURS = {"amber": (40, 200, 250), "blue": (250, 160, 60)}


def draw_dataset(folder):
    """Oriented boxes of two colours on noise, with YOLO-OBB labels."""
    rng = np.random.default_rng(0)
    for split, count in (("train", 256), ("val", 16)):
        for kind in ("images", "labels"):
            (folder / kind / split).mkdir(parents=True, exist_ok=True)
        for n in range(count):
            image, lines = rng.integers(40, 90, (SIDE, SIDE, 3), np.uint8), []
            middles = np.array([(32, 32), (96, 32), (32, 96), (96, 96)]) + rng.uniform(
                -7, 7, (4, 2)
            )
            sizes, angles = rng.uniform((28, 11), (44, 18), (4, 2)), rng.uniform(0, np.pi, 4)
            for shape in oriented_boxes.rectangles(middles, sizes, angles)[rng.random(4) < 0.85]:
                label, fixed = rng.integers(2), np.rint((shape - 0.5) * 16).astype(np.int32)
                cv2.fillConvexPoly(image, fixed, [*COLOURS.values()][label], cv2.LINE_AA, 4)
                lines.append(" ".join(map(str, [label, *shape.ravel() / SIDE])))
            cv2.imwrite(str(folder / "images" / split / f"{n}.png"), image)
            (folder / "labels" / split / f"{n}.txt").write_text("\n".join(lines))
    config = {
        "path": str(folder),
        "train": "images/train",
        "val": "images/val",
        "names": [*COLOURS],
    }
    (folder / "data.yaml").write_text(json.dumps(config))


def compare(detector, images, expected):
    """Both counts, how many of theirs none of ours covers, and our largest gaps from theirs."""
    counts, gaps = np.zeros(3, int), []
    for image, theirs in zip(images, expected, strict=True):
        ours, shapes = detector.detect(image), np.array(theirs["shapes"])
        if shapes.ndim != 3:
            shapes = boxes.corners(shapes.reshape(-1, 4).clip(0, SIDE))
        alike = ours.labels[:, None] == np.array(detector.classes)[np.array(theirs["labels"], int)]
        fits = oriented_boxes.iou(ours.corners[:, None], shapes) * alike
        counts += len(ours), len(shapes), (fits.max(axis=0, initial=0) < 0.3).sum()
        for corners, score, row in zip(ours.corners, ours.scores, fits, strict=True):
            twin = row.argmax()
            apart = np.linalg.norm(corners[:, None] - shapes[twin], axis=2).min(axis=1).max()
            gaps.append((apart, abs(score - theirs["scores"][twin])))
    return [*counts.tolist(), *np.max(gaps, axis=0).tolist()]


def main():
    given = arguments(
        __doc__, python="the peer's interpreter", folder="for the drawn images and the models"
    ).parse_args()
    folder = given.folder.resolve()
    draw_dataset(folder)
    side = [given.python, Path(__file__).with_name("ultralytics_side.py"), folder]
    subprocess.run(side, check=True, stdout=subprocess.DEVNULL)
    images, bundle, rows = sorted((folder / "images" / "val").iterdir()), folder / "model.rsrt", []
    for model in sorted(folder.glob("*.onnx")):
        whole_process(*RSRT, "import", model, "--out", bundle)
        expected = json.loads(model.with_suffix(".json").read_text())
        rows.append((model.stem, *compare(rsrt.load(bundle, engine="ort"), images, expected)))
    table(["export", "ours", "theirs", "missed", "corner gap, px", "score gap"], rows)


if __name__ == "__main__":
    main()
