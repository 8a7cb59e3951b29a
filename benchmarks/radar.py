"""`mabn` on ships in other forms, crowded and large; on dry cities; and on a whole scene."""

import json
import tempfile
from pathlib import Path

import cv2
import numpy as np
from common import RSRT, arguments, labelled, patchwork, table, whole_process, write_scene, zoomed

import rsrt
from rsrt.datasets.evaluation import evaluate, score
from rsrt.runtime.ops.boxes import iou, overlapping_pairs

GRID_SIDE = 512
_LEVELS = np.arange(256) / 255
# What 8 bits of amplitude become in the forms that a file cannot declare, from 0 to 1.
TONES = {
    "amplitude": _LEVELS,
    "power": _LEVELS**2,
    "decibels": (1 + 20 * np.log10(_LEVELS.clip(1e-3)) / 40).clip(0),
}


def stored(image):
    return cv2.imread(str(image.path), cv2.IMREAD_GRAYSCALE)


def share_found(boxes, found):
    """The share of `boxes` that one of `found` fits, at an IoU of 0.5."""
    i, j = overlapping_pairs(boxes, found)
    return len(np.unique(i[iou(boxes[i], found[j]) >= 0.5])) / max(len(boxes), 1)


def ships_in(detector, pixels):
    found = detector.detect(pixels, sar_scale="amplitude")
    return found.boxes[found.labels == "ship"]


def lone_ships(data, shortest, longest):
    """The pixels and the box of each validation picture that has one ship, of such a size."""
    for image in labelled(data / "sar/val.json", "ssdd").images:
        box, *others = image.boxes().astype(int)
        if not others and shortest <= max(box[2:] - box[:2]) <= longest:
            yield stored(image), box


def forms(detector, data):
    dataset, rows = labelled(data / "sar/val.json", "ssdd"), []
    for tone, zoom in [*((name, 1) for name in TONES), ("amplitude", 0.5), ("amplitude", 2)]:
        levels = (255 * TONES[tone]).round().astype(np.uint8)
        results = [
            zoomed(detector, levels[stored(image)], zoom, sar_scale="amplitude")
            for image in dataset.images
        ]
        rows.append((tone, str(zoom), score(dataset, results, 0.5).curves["ship"].ap))
    table(["8 bits of", "scale", "AP50 of ships"], rows)


def headings(detector, data):
    """Against the smallest rectangle around each outline."""
    scored = evaluate(detector, labelled(data / "sar/val.json", "ssdd"), oriented=True)
    keels = []  # of each ship and of its detection, as complex numbers
    for _, result, ships, *_ in scored.verdicts:
        for ship in ships:
            if (fits := iou(result.boxes, ship.box)).max(initial=0) >= 0.5:
                keels.append([_keel(own) for own in (ship.corners, result.corners[fits.argmax()])])
    ratios = np.divide(*np.transpose(keels)[::-1])
    errors = np.median(abs(abs(ratios) - 1)), np.median(abs(np.angle(ratios**2, deg=True))) / 2
    header = ["AP50, oriented", "median error of length", "of heading, in degrees"]
    table(header, [(scored.curves["ship"].ap, *map(float, errors))])


def _keel(corners):
    return max(np.diff(corners[:3] @ [1, 1j]), key=abs)


def cities(detector, data):
    results = [
        detector.detect(i.path, gsd=i.gsd) for i in labelled(data / "sentinel1/val.json").images
    ]
    km2 = sum(r.width * r.height * r.gsd**2 for r in results) / 1e6
    counts = [sum(int((r.labels == name).sum()) for r in results) for name in ("bridge", "ship")]
    table(["km2 of dry city", "bridges", "ships"], [(round(km2), *counts)])


def grid(pixels, box, gap):
    """A sea that is filled with copies of the ship in `box`, `gap` pixels apart; their boxes."""
    ship = pixels[box[1] : box[3], box[0] : box[2]]
    corners = [pixels[:64, :64], pixels[:64, -64:], pixels[-64:, :64], pixels[-64:, -64:]]
    sea, boxes = np.pad(min(corners, key=np.std), (0, GRID_SIDE - 64), "symmetric"), []
    (height, width), last = ship.shape, GRID_SIDE - 16
    for top in range(16, last - height, height + gap):
        for left in range(16, last - width, width + gap):
            sea[top : top + height, left : left + width] = ship
            boxes.append((left, top, left + width, top + height))
    return sea, np.array(boxes)


def crowds(detector, data):
    ships, rows = list(lone_ships(data, 20, 60)), []
    for gap in (32, 22, 12, 6):
        grids = [grid(pixels, box, gap) for pixels, box in ships]
        shares = [share_found(boxes, ships_in(detector, sea)) for sea, boxes in grids]
        rows.append((gap, len(grids), float(np.mean(shares))))
    table(["px between hulls", "grids", "share found"], rows)


def large_ships(detector, data):
    ships, rows = list(lone_ships(data, 60, 400)), []
    for length in (150, 225, 300, 375):
        shares = []
        for pixels, box in ships:
            zoom = length / max(box[2:] - box[:2])
            enlarged = cv2.resize(pixels, None, fx=zoom, fy=zoom)
            shares.append(share_found(box[None] * zoom, ships_in(detector, enlarged)))
        rows.append((length, len(ships), float(np.mean(shares))))
    table(["enlarged to px", "ships", "share found"], rows)


def write_coast(path, data, width, height):
    """Cities on the left. On the right, validation seas: a ship or more in every 500 px."""
    halves = [
        patchwork([stored(image)[..., None] for image in dataset.images], width // 2, height)
        for dataset in (
            labelled(data / "sentinel1/val.json"),
            labelled(data / "sar/val.json", "ssdd"),
        )
    ]
    write_scene(path, np.hstack(halves))


def speed(scene, model):
    def run(*command):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "found.json")
            cost = whole_process(*command, scene.resolve(), "--sar-scale=amplitude", "--out", out)
            result = json.loads(out.read_text())
        ships = [d["box"] for d in result["detections"] if d["label"] == "ship"]
        return cost, result["skipped"], np.array(ships).reshape(-1, 4)

    own = [*RSRT, "infer", "--model", model]
    runs = {"no flags": run(*own), "--prefilter gate": run(*own, "--prefilter", "gate")}
    slowest, full = max(cost.seconds for cost, *_ in runs.values()), runs["no flags"][2]
    rows = [
        (name, cost.seconds, slowest / cost.seconds, round(cost.megabytes), skipped, len(ships),
         share_found(full, ships))
        for name, (cost, skipped, ships) in runs.items()
    ]  # fmt: skip
    table(["run", "seconds", "ratio", "peak MB", "skipped", "ships", "of a full search's"], rows)


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("--model", default="mabn")
    parser.add_argument("--scene", type=Path, help="time this mosaic; it is written if missing")
    parser.add_argument("--size", type=int, nargs=2, default=(25000, 17000), metavar=("W", "H"))
    given = parser.parse_args()
    if given.scene:
        if not given.scene.exists():
            write_coast(given.scene, given.data, *given.size)
        speed(given.scene, given.model)
    else:
        for study in (forms, headings, cities, crowds, large_ships):
            study(rsrt.load(given.model), given.data)
