"""`ships` and `tanks` on each source, with its resolution and without, and on empty ground."""

from dataclasses import replace

from common import arguments, labelled, table

import rsrt
from rsrt.datasets.evaluation import evaluate, score
from rsrt.runtime.bundles.catalog import find_bundle

IOU = 0.3
SOURCES = {"ships": ("dota", "vhrships", "masati", "s2"), "tanks": ("rsod", "spot")}
GROUND = {  # which is meant to show none
    "ships": [("sentinel2", "s2")],
    "tanks": [("vehicles-dota", "dota"), ("airplanes", "airbus"), ("aircraft-more", "dota")],
}


def by_source(detector, name, data, threshold):
    rows = []
    for source in SOURCES[name]:
        dataset = labelled(data / name / "val.json", source)
        scored = blind = evaluate(detector, dataset, IOU)
        if any(image.gsd for image in dataset.images):
            unknown = [replace(image, gsd=None) for image in dataset.images]
            blind = evaluate(detector, replace(dataset, images=unknown), IOU)
        figures = map(scored.figures(threshold).get, ("objects", "ap", "precision", "recall"))
        rough = score(dataset, scored.results, 0.1).ap
        rows.append(
            (source, *figures, blind.ap, rough, rotated_iou(dataset, scored.results, threshold))
        )
    header = [
        "objects",
        "AP",
        "precision",
        "recall",
        "AP, no resolution",
        "AP at IoU 0.1",
        "rotated IoU",
    ]
    table([f"{name} at {threshold}", *header], rows)


def rotated_iou(dataset, results, threshold):
    """The median, in the images whose objects all have outlines."""
    pairs = [
        (image, result)
        for image, result in zip(dataset.images, results, strict=True)
        if image.annotations and all(own.outline is not None for own in image.annotations)
    ]
    if not pairs:
        return ""
    images, results = map(list, zip(*pairs, strict=True))
    scored = score(replace(dataset, images=images), results, 0.1, oriented=True)
    return scored.overall.median_iou(threshold)


def on_empty_ground(detector, name, data):
    rows = []
    for folder, source in GROUND[name]:
        images = labelled(data / folder / "val.json", source).images
        results = [detector.detect(image.path, gsd=image.gsd) for image in images]
        km2 = sum(own.width * own.height * (own.gsd or 0) ** 2 for own in results) / 1e6
        rows.append((folder, sum(map(len, results)), km2))
    table(["val", "found, real ones included", "km2"], rows)


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("name", choices=SOURCES)
    parser.add_argument("bundle", nargs="?", help="other than the bundled one")
    given = parser.parse_args()
    model = rsrt.load(chosen := given.bundle or given.name)
    by_source(model, given.name, given.data, find_bundle(chosen).spec.min_score)
    on_empty_ground(model, given.name, given.data)
