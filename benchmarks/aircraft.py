"""An aircraft model on each source, on coarse and zoomed copies, and on lone aircraft."""

import cv2
import numpy as np
from common import arguments, labelled, picture, table

import rsrt
from rsrt.datasets.evaluation import evaluate
from rsrt.datasets.metrics import Curve, match
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.ops.boxes import centres, holds

IOU = 0.3  # allows for labels that are the bounds of oriented boxes
SOURCES = [("airplanes", ()), ("aircraft-more", ("rsod",)), ("aircraft-more", ("dota",))]


def by_source(detector, data, threshold):
    rows = []
    for folder, sources in [*SOURCES, ("land", ())]:
        dataset = labelled(data / folder / "val.json", *sources)
        figures = evaluate(detector, dataset, IOU).figures(threshold)
        keys = ("objects", "ap", "precision", "recall", "false_alarms", "km2")
        rows.append((" ".join([folder, *sources]), *(figures[key] for key in keys)))
    table(["val", "aircraft", "AP", "precision", "recall", "false alarms", "km2"], rows)


def resized(detector, images, cases):
    """The 0.5 m `images` at other resolutions, which are stated or not."""
    outcomes = {case: [] for case in cases}
    for image in images:
        pixels = picture(image, 3)
        for gsd, stated in cases:
            zoom = 0.5 / gsd
            how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
            frame = cv2.resize(pixels, None, fx=zoom, fy=zoom, interpolation=how)
            found = detector.detect(frame, gsd=gsd if stated else None, min_score=0)
            labels = image.boxes(), image.boxes(ignored=True)
            outcomes[gsd, stated].append(match(found.boxes / zoom, found.scores, *labels, IOU))
    rows = [(f"{g:g}", "yes" if s else "no", Curve.of(own).ap) for (g, s), own in outcomes.items()]
    table(["Pleiades at, m", "resolution given", "AP"], rows)


def cut_outs(images, gsd, rng):
    """Each aircraft that stands clear, at `gsd`, in grey, with a little of its own ground."""
    for image in images:
        zoom = image.gsd / gsd
        pixels = cv2.resize(picture(image, 1), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        for box in rng.permutation(image.boxes() * zoom)[:12]:
            side = int(1.3 * max(box[2:] - box[:2]))
            yield cv2.getRectSubPix(pixels, (side, side), centres(box).tolist())


def lone(detector, data):
    """One aircraft to a tile, on real land."""
    rng, rows = np.random.default_rng(0), []
    land = [picture(image, 1)[..., 0] for image in labelled(data / "land/val.json").images]
    ground = np.vstack([np.hstack(land[:3]), np.hstack(land[3:])])
    airliners = labelled(data / "airplanes/val.json", "airbus").images
    light = labelled(data / "aircraft-more/val.json", "dota").images
    for title, images, gsd in (("airliners", airliners, 1.2), ("light aircraft", light, 0.5)):
        patches, found = list(cut_outs(images, gsd, rng)), []
        for _ in range(3):
            scene = ground.copy()
            spots = np.mgrid[500:7400:1300, 500:4900:1300].reshape(2, -1).T
            spots += rng.integers(-200, 200, spots.shape)
            for x, y in spots:
                patch = patches[rng.integers(len(patches))]
                reach = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, len(patch))] * 2))
                alpha, half = ((1 - reach) * 4).clip(0, 1), len(patch) // 2
                spot = scene[y - half :, x - half :][: len(patch), : len(patch)]
                spot[:] = alpha * patch + (1 - alpha) * spot
            found += (
                holds(detector.detect(scene, gsd=gsd).boxes, spots[:, None]).any(axis=1).tolist()
            )
        rows.append((title, len(found), sum(found)))
    table(["lone", "pasted", "found"], rows)


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("model", nargs="?", default="aircraft")
    given = parser.parse_args()
    model, spec = rsrt.load(given.model), find_bundle(given.model).spec
    by_source(model, given.data, spec.min_score)
    if spec.name == "aircraft":
        pleiades = labelled(given.data / "airplanes/val.json", "airbus").images
        zooms = [(3, True), (4, True), *((gsd, False) for gsd in (0.25, 0.5, 1, 2, 3))]
        resized(model, pleiades, zooms)
        lone(model, given.data)
