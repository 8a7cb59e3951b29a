"""`gbvs`: recognition and false alarms, from few images and under noise; its tree; its speed."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import arguments, in_turns, labelled, picture, table

import rsrt
from rsrt.export.recipes import find_recipe
from rsrt.export.training.job import TrainingJob
from rsrt.runtime.boxes import centres, holds
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.gbvs import DecisionSettings, region_features, tree_from
from rsrt.runtime.ops.saliency import maps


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


def from_seven(scenes, seed):
    chosen = np.random.default_rng(seed).permutation(len(scenes.images))[:7]
    recipe, data = find_recipe("gbvs"), replace(scenes, images=[scenes.images[n] for n in chosen])
    with tempfile.TemporaryDirectory() as folder:
        trained = recipe.train(TrainingJob(data, Path(folder), gsd=25))
        recipe.export(trained, "fp32").save(Path(folder, "seven.rsrt"))
        return rsrt.load(Path(folder, "seven.rsrt"))


def tree_against_exact(images):
    bundle, queries, truth = find_bundle("gbvs"), [], []
    tree, decision = tree_from(bundle.arrays(), 1), bundle.parameters_as(DecisionSettings)
    for image in images:
        pixels = grey(image)
        for box in maps.salient_regions(pixels, bundle.parameters_as(maps.SaliencySettings))[0]:
            points, descriptors = region_features(pixels, box, decision)
            queries.append(descriptors)
            truth.append(inside(points, image.boxes()))
    queries, truth = np.vstack(queries)[::3], np.concatenate(truth)[::3]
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
    data = arguments(__doc__, data="the labelled imagery").parse_args().data / "airports"
    images, detector = labelled(data / "val.json").images, rsrt.load("gbvs")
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
