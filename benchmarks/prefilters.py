"""What each prefilter keeps against what it skips, its kernels against OpenCV, and An's rates."""

import sys
from pathlib import Path

import cv2
import numpy as np
from common import arguments, in_turns, labelled, picture, table

import rsrt
from rsrt.runtime.ops.boxes import areas, centres, covered_area, holds, iou
from rsrt.runtime.ops.cff import RADII

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from references import filter2d_cff, matched_share, opencv_segments


def found_rightly(result, image):
    return (iou(image.boxes()[:, None], result.boxes) >= 0.5).any(axis=1)


def recall_against_skipped(groups):
    detector, rows = rsrt.load("aircraft"), []
    for title, images in groups.items():
        runs = {
            prefilter: [detector.detect(i.path, gsd=i.gsd, prefilter=prefilter) for i in images]
            for prefilter in ("none", "lsd", "cff", "airport")
        }
        wanted = list(map(found_rightly, runs.pop("none"), images))
        for prefilter, results in runs.items():
            kept = [
                found_rightly(r, i)[own]
                for r, i, own in zip(results, images, wanted, strict=True)
                if own.any()
            ]
            skipped = np.mean([result.to_dict()["skipped"] for result in results])
            rows.append(
                (
                    title,
                    prefilter,
                    np.concatenate(kept).mean(),
                    min(k.mean() for k in kept),
                    skipped,
                )
            )
    table(["scenes", "prefilter", "kept of what none finds", "in the worst scene", "skipped"], rows)


def airport_regions(images):
    covered, kept = [], []
    for image in images:
        boxes = rsrt.airport_regions(picture(image, 1)[..., 0], gsd=20).boxes
        outline = np.vstack([a.outline for a in image.annotations])
        covered.append(
            holds(boxes + 1e-6 * np.array([0, 0, 1, 1]), outline[:, None]).any(axis=1).all()
        )
        kept.append(covered_area(boxes) / np.prod(image.size))
    print(f"LSD regions cover every airport in {np.mean(covered):.3f} of {len(images)} scenes")
    print(f"and keep {np.mean(kept):.3f} of their area")


def real_city(image):
    """Whole real ground with real airports, which the composites lack."""
    boxes = rsrt.airport_regions(grey := picture(image, 1)[..., 0], gsd=image.gsd).boxes
    kept = np.zeros(grey.shape, bool)
    for left, top, right, bottom in boxes.round().astype(int):
        kept[top:bottom, left:right] = True
    held = holds(boxes, centres(image.boxes())[:, None]).any(axis=1)
    print(f"In the city, LSD regions hold the middle of {held.sum()} of {len(held)} airports")
    print(f"and keep {kept[grey > 0].mean():.3f} of the ground")


def papers_rates(images):
    """An aircraft is found if a box is centred on it; other boxes count by their pixels."""
    detector, found, false = rsrt.load("lsdcff"), [], []
    for image in images:
        boxes = detector.detect(image.path, gsd=image.gsd).boxes
        found.append(holds(image.boxes()[:, None], centres(boxes)).any(axis=1))
        labelled_ground = np.vstack([image.boxes(), image.boxes(ignored=True)])
        stray = ~holds(labelled_ground[:, None], centres(boxes)).any(axis=0)
        false.append(areas(boxes[stray]).sum() / np.prod(image.size))
    print(
        f"lsdcff finds {np.concatenate(found).mean():.3f}, with {np.mean(false):.4%} false pixels"
    )


def kernels(data):
    cv2.setNumThreads(1)
    scenes = [
        picture(i, 1)[..., 0] for i in labelled(data / "airports/val.json", "wide").images[:8]
    ]
    pairs = [(rsrt.line_segments(scene), opencv_segments(scene)) for scene in scenes]
    shares = np.mean([(matched_share(a, b), matched_share(b, a)) for a, b in pairs], axis=0)
    noise = np.random.default_rng(0).normal(128, 35, (1000, 1000)).clip(0, 255).astype(np.uint8)
    print(f"LSD matched each way: {shares.round(3)}; in noise: {len(rsrt.line_segments(noise))}")
    apron = picture(labelled(data / "airplanes/val.json", "airbus").images[0], 1)[
        ::2, ::2, 0
    ].copy()
    lsd = in_turns(
        lambda: list(map(rsrt.line_segments, scenes)),
        lambda: list(map(opencv_segments, scenes)),
        runs=5,
    )
    cff = in_turns(
        lambda: rsrt.circle_frequency(apron),
        lambda: [filter2d_cff(apron, int(r)) for r in RADII],
        runs=5,
    )
    rows = [("LSD, 600 px", *(ms / len(scenes) for ms in lsd)), ("CFF, 1280 px, three radii", *cff)]
    table(["kernel", "rsrt ms", "OpenCV ms", "ratio"], [(*row, row[2] / row[1]) for row in rows])


if __name__ == "__main__":
    given = arguments(
        __doc__, data="the labelled imagery", scenes="the folder of land.tif and dense.tif"
    ).parse_args()
    validation = given.data / "airplanes/val.json"
    large = {f"{name}.tif": labelled(given.scenes / f"{name}.json").images for name in ("land",)}
    aprons = labelled(validation, "airbus").images
    recall_against_skipped(large)
    airport_regions(labelled(given.data / "airports/val.json", "wide").images)
    real_city(*labelled(given.data / "sentinel2/val.json").images)
    papers_rates(aprons)
    kernels(given.data)
