"""An aircraft model on each source, on coarse and zoomed copies, and on lone aircraft."""

import cv2
import numpy as np
from common import arguments, labelled, picture, table, zoomed

import rsrt
from rsrt.datasets.evaluation import evaluate, score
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


def resized(detector, dataset, cases):
    """A `dataset` at other resolutions, which are stated or not."""
    rows = []
    for gsd, stated in cases:
        options = {"gsd": gsd} if stated else {}
        results = [zoomed(detector, picture(i, 3), i.gsd / gsd, **options) for i in dataset.images]
        ap = score(dataset, results, IOU).curves["airplane"].ap
        rows.append((f"{gsd:g}", "yes" if stated else "no", ap))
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
        pleiades = labelled(given.data / "airplanes/val.json", "airbus")
        zooms = [(3, True), (4, True), *((gsd, False) for gsd in (0.25, 0.5, 1, 2, 3))]
        resized(model, pleiades, zooms)
        lone(model, given.data)
