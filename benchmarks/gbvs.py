"""`gbvs`: recognition and false alarms, from few images and under noise; what SIFT and the
tree add; its speed."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import arguments, in_turns, labelled, picture, table

import rsrt
from rsrt.datasets.evaluation import evaluate
from rsrt.export.bundles import export_bundle
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.gbvs import DecisionSettings, region_features, tree_from
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.ops.boxes import centres, holds
from rsrt.runtime.ops.saliency import maps
from rsrt.training.job import TrainingJob
from rsrt.training.recipes import find_recipe
from rsrt.training.recipes.base import detector_for

ALLOWED = (2, 4, 8)  # airport-free images with a box


def grey(image):
    return picture(image, bands=1)[..., 0]


def noisy(pixels, decibels, rng):
    """The signal's power is its variance."""
    spread = pixels.std() * 10 ** (-decibels / 20)
    return rng.normal(pixels, spread).round().clip(0, 255).astype(np.uint8)


def inside(points, boxes):
    return holds(boxes, points[:, None]).any(axis=1)


def rates(detector, images, decibels=None):
    """The share of scenes whose best box is on an airport, and of empty images with any box."""
    rng, recognised, alarms = np.random.default_rng(0), [], []
    for image in images:
        pixels = grey(image) if decibels is None else noisy(grey(image), decibels, rng)
        best = centres(detector.detect(pixels, gsd=image.gsd).boxes[:1])
        if image.annotations:
            recognised.append(inside(best, image.boxes()).any())
        else:
            alarms.append(len(best))
    return float(np.mean(recognised)), float(np.mean(alarms))


def without_tree(bundle):
    """The same detector, with one feature rate for every region."""
    model = Model.open(bundle, "auto", 1)
    model.detect._classify = lambda *region: (0.3, 0)
    return detector_for(model, 1)


def what_the_tree_adds(name, images, city):
    """Thresholds are set by the false alarms, since a constant rate has no scale of its own."""
    rows, wide = [], np.array([bool(image.annotations) for image in images])
    for label, detector in ((name, rsrt.load(name)), ("constant", without_tree(find_bundle(name)))):
        results = [detector.detect(grey(image), gsd=image.gsd, min_score=0) for image in images]
        best = np.array([result.scores.max(initial=0) for result in results])
        pairs = zip(results, images, strict=True)
        right = np.array([inside(centres(r.boxes[:1]), i.boxes()).any() for r, i in pairs])
        alarms = np.sort(best[~wide])[::-1]
        recognised = [int((right & (best > alarms[n])).sum()) for n in ALLOWED]
        needed = int((alarms >= np.sort(best[right])[-20:][0]).sum())
        curve = evaluate(detector, city, 0.1).overall
        found = round(curve.at(alarms[ALLOWED[-1]])["recall"] * curve.objects)
        false = int((curve.scores >= alarms[ALLOWED[-1]]).sum()) - found
        rows.append(
            (label, int(right.sum()), *recognised, needed, f"{found} of {curve.objects}", false)
        )
    allowed = [f"and at {n} alarms" for n in ALLOWED]
    table(
        [
            "feature rate",
            "best box right",
            *allowed,
            "alarms to recognise 20",
            "in the city",
            "false",
        ],
        rows,
    )


def from_seven(scenes, seed):
    chosen = np.random.default_rng(seed).permutation(len(scenes.images))[:7]
    recipe, data = find_recipe("gbvs"), replace(scenes, images=[scenes.images[n] for n in chosen])
    with tempfile.TemporaryDirectory() as folder:
        trained = recipe.train(TrainingJob(data, Path(folder), gsd=25))
        export_bundle(trained, "fp32").save(Path(folder, "seven.rsrt"))
        return rsrt.load(Path(folder, "seven.rsrt"))


def tree_against_exact(images):
    bundle, queries, truth = find_bundle("gbvs"), [], []
    tree, decision = tree_from(bundle.arrays(), 1), bundle.parameters_as(DecisionSettings)
    for image in images:
        pixels = grey(image)
        regions = maps.salient_regions(pixels, bundle.parameters_as(maps.SaliencySettings))
        for box, lines in zip(regions.boxes, regions.lines, strict=True):
            points, descriptors = region_features(pixels, box, lines, decision)
            queries.append(descriptors)
            truth.append(inside(points, image.boxes()))
    queries, truth = np.vstack(queries), np.concatenate(truth)
    stored, count = tree.inputs.astype(np.float32), decision.neighbours
    halves = (stored**2).sum(axis=1) / 2

    def exact():
        lots = np.array_split(queries.astype(np.float32), 20)
        rows = [np.argpartition(halves - lot @ stored.T, count)[:, :count] for lot in lots]
        return tree.labels[np.vstack(rows)]

    searches = {"tree": lambda: tree.nearest(queries, count, decision.beam), "exact": exact}
    rows = [
        (name, float(((search().mean(axis=1) > 0.5) == truth).mean()), 1000 * ms / len(queries))
        for (name, search), ms in zip(
            searches.items(), in_turns(*searches.values(), runs=3), strict=True
        )
    ]
    print(f"{len(queries)} features against {len(stored)} stored")
    table(["search", "features labelled rightly", "microseconds each"], rows)


def main():
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("--stages", metavar="BUNDLE", help="only what this one's tree adds")
    given = parser.parse_args()
    data = given.data / "airports"
    images, detector = labelled(data / "val.json").images, rsrt.load("gbvs")
    what_the_tree_adds(given.stages or "gbvs", images, labelled(given.data / "sentinel2/val.json"))
    if given.stages:
        return
    rows = [("bundled", *rates(detector, images))]
    rows += [(f"noise at {db} dB", *rates(detector, images, db)) for db in (30, 20, 10, 5, 0)]
    scenes = labelled(data / "train.json", "wide")
    rows += [(f"seven images, draw {n}", *rates(from_seven(scenes, n), images)) for n in range(5)]
    table(["model", "recognition", "false alarms"], rows)

    wide = [image for image in images if image.annotations]
    tree_against_exact(wide)
    patches = [grey(image)[100:500, 100:500] for image in wide]
    times = in_turns(*(lambda own=patch: detector.detect(own) for patch in patches), runs=3)
    print(f"a 400 px patch: median {np.median(times):.1f} ms, slowest {max(times):.1f} ms")


if __name__ == "__main__":
    main()
