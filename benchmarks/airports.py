"""`hemcnn` on real cities, on a scene that one airport fills, and under shifts, crops and turns."""

import cv2
import numpy as np
from common import arguments, in_turns, labelled, picture, table

import rsrt
from rsrt.datasets.evaluation import evaluate
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.diagnostics.synthetic.airport import GSD, render_scene
from rsrt.runtime.ops.boxes import areas, intersect, iou

SAME = 0.1  # IoU; a city's outlines are computed from the runways alone


def accuracy(detector, threshold, data):
    rows = []
    for name, overlap in (("sentinel2", SAME), ("airports", 0.4), ("land", SAME)):
        dataset = labelled(data / name / "val.json")
        if name == "land":
            found = sum(len(detector.detect(i.path, gsd=i.gsd)) for i in dataset.images)
            rows.append((name, "", "", found))
            continue
        scored = evaluate(detector, dataset, overlap)
        figures = scored.figures(threshold)
        found = round(figures["recall"] * figures["objects"])
        rows.append((name, scored.ap, f"{found} of {figures['objects']}", figures["false_alarms"]))
    table(["val", "AP", f"found at {threshold}", "false alarms"], rows)


def disturbed(pixels, box, reach, rng):
    """A crop that holds `box` and up to `reach` more on each side, turned; and the box in it."""
    window = box + rng.uniform(0, reach, 4) * (-1, -1, 1, 1)
    left, top, right, bottom = intersect(window, np.array([0, 0, *pixels.shape[1::-1]])).astype(int)
    pixels, box = pixels[top:bottom, left:right], box - (left, top, left, top)
    for _ in range(rng.integers(4)):
        width = pixels.shape[1]
        pixels, box = np.rot90(pixels), np.array([box[1], width - box[2], box[3], width - box[0]])
    return np.ascontiguousarray(pixels), box


def steadiness(detector, images, trials):
    """For each labelled airport: whether the whole scene shows it, and the trials that do."""
    rng, outcomes = np.random.default_rng(0), []
    for image in images:
        pixels, reach = picture(image, 3), 300 * GSD / (image.gsd or GSD)
        whole = detector.detect(pixels, gsd=image.gsd).boxes
        for box in image.boxes():
            hits = []
            for _ in range(trials):
                crop, moved = disturbed(pixels, box, reach, rng)
                hits.append((iou(detector.detect(crop, gsd=image.gsd).boxes, moved) > SAME).any())
            outcomes.append(((iou(whole, box) > SAME).any(), np.mean(hits)))
    found, shares = np.array(outcomes).T
    same = np.where(found, shares, 1 - shares)
    return len(found), int(found.sum()), float(shares[found > 0].mean()), float(same.mean())


def filled(detector, path, trials):
    """The best box on a scene of one airport, and how often a trimmed and turned one has any."""
    result, rng = detector.detect(path, gsd=3, min_score=0), np.random.default_rng(0)
    pixels = cv2.imread(str(path))[..., ::-1]
    size = np.array(pixels.shape[1::-1])
    middle = np.concatenate([0.1 * size, 0.9 * size])
    crops = (disturbed(pixels, middle, 0.1 * size.min(), rng)[0] for _ in range(trials))
    again = np.mean([len(detector.detect(crop, gsd=3)) > 0 for crop in crops])
    share = areas(result.boxes[:1]).sum() / size.prod()
    row = (path.name, float(result.scores.max(initial=0)), float(share), float(again))
    table(["at 3 m", "score", "share of the scene", "found when trimmed and turned"], [row])


def main():
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("--model", default="hemcnn", metavar="NAME|BUNDLE")
    parser.add_argument("--trials", type=int, default=20, help="for each airport of the city")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    detector, data = rsrt.load(given.model, threads=given.threads), given.data
    accuracy(detector, find_bundle(given.model).spec.min_score, data)
    filled(detector, data / "rasters/planet_airport_1.png", given.trials)
    city, wide = labelled(data / "sentinel2/val.json"), labelled(data / "airports/val.json", "wide")
    rows = [
        ("sentinel2", *steadiness(detector, city.images, given.trials)),
        ("airports", *steadiness(detector, wide.images, max(given.trials // 2, 1))),
    ]
    table(["val", "airports", "found", "found again in trials", "same answer in trials"], rows)
    scene = render_scene()[0]
    print(f"a 600 px scene: {in_turns(lambda: detector.detect(scene, gsd=GSD))[0]:.1f} ms")


if __name__ == "__main__":
    main()
