"""The bundled models on their validation images, by source; or in INT8; or under shifts."""

import sys
import tempfile
from pathlib import Path

from common import arguments, in_turns, labelled, picture, table, zoomed
from vehicles import dota_vehicles, end_to_end_f1, under_a_quarter_turn

import rsrt
from rsrt.datasets.evaluation import evaluate, score
from rsrt.export.bundles import export_bundle
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.training.weights import find_weights

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from recurrence import SHEETS, recurrence, sheet

# Model, dataset, sources, IoU and whether classes are ignored. Each model's first is its main one.
CASES = [
    ("hemcnn", "airports", (), 0.4, False),
    ("aircraft", "airplanes", (), 0.5, False),
    ("aircraft", "airplanes", ("airbus",), 0.5, False),
    ("lsdcff", "airplanes", ("airbus",), 0.5, False),
    ("mabn", "sar", (), 0.5, False),
    ("mabn", "sar", (), 0.3, False),
    ("mainside", "vehicles", ("street",), 0.4, True),
]


def bundled(data, names):
    rows = []
    for name, folder, sources, threshold, any_class in (case for case in CASES if case[0] in names):
        detector, dataset = rsrt.load(name), labelled(data / folder / "val.json", *sources)
        scored = {"as it is": evaluate(detector, dataset, threshold, any_class)}
        if name == "hemcnn":
            results = [detector.detect(picture(i, 1), min_score=0) for i in dataset.images]
            scored["grey"] = score(dataset, results, threshold)
        if name == "aircraft" and sources:
            results = [detector.detect(picture(i, 3), min_score=0) for i in dataset.images]
            scored["resolution not given"] = score(dataset, results, threshold)
        for form, evaluation in scored.items():
            rows += [
                (name, *(sources or ["all"]), form, label, curve.objects, str(threshold), curve.ap)
                for label, curve in evaluation.curves.items()
            ]
    table(["model", "source", "input", "class", "objects", "IoU", "AP"], rows)
    if "mainside" in names:
        simd = labelled(data / "vehicles/val.json", "simd")
        whole = end_to_end_f1(rsrt.load("mainside"), simd)
        table(["mainside on simd", *simd.classes, "macro"], [("F1", *whole, whole.mean())])
        vehicles_in_towns(data)


def vehicles_in_towns(data):
    detector, dota, rows = rsrt.load("mainside"), dota_vehicles(data), []
    threshold = find_bundle("mainside").spec.min_score
    keys = ("ap", "precision", "recall", "median_iou", "false_alarms_per_km2")
    results = [detector.detect(i.path, gsd=i.gsd, min_score=0) for i in dota.images]
    for boxes in ("upright", "oriented"):
        figures = score(dota, results, 0.5, True, boxes == "oriented").figures(threshold)
        rows.append((boxes, *(figures[key] for key in keys)))
    for gsd in (0.3, 0.5, 0.6):
        reduced = [zoomed(detector, picture(i, 3), i.gsd / gsd, gsd=gsd) for i in dota.images]
        figures = score(dota, reduced, 0.5, True).figures(threshold)
        rows.append((f"upright, at {gsd} m", *(figures[key] for key in keys)))
    table(["mainside on dota", *keys], rows)
    steadiness = under_a_quarter_turn(detector, dota)
    table(["found again after a quarter turn", "median IoU", "same type"], [steadiness])


def shifted(data, names):
    """The share of detections over 0.9 that are still reported when a scene is shifted."""
    counts = {own: recurrence(rsrt.load(own), *sheet(data, own)) for own in SHEETS if own in names}
    rows = [(name, sure, f"{recurring / sure:.2%}") for name, (sure, recurring) in counts.items()]
    table(["model", "trials", "recur"], rows)


def quantised(data, names):
    rows = []
    for name, folder, sources, threshold, any_class in {c[0]: c for c in reversed(CASES)}.values():
        if name not in names or name == "lsdcff":
            continue
        weights, dataset = find_weights(name), labelled(data / folder / "val.json", *sources)
        calibration, detectors = labelled(data / folder / "train.json"), []
        for precision in ("fp32", "int8"):
            with tempfile.TemporaryDirectory() as scratch:
                export_bundle(weights, precision, calibration).save(Path(scratch, "a"))
                detectors.append(rsrt.load(Path(scratch, "a"), threads=1))
        aps = [evaluate(own, dataset, threshold, any_class).ap for own in detectors]
        image = next(image for image in dataset.images if image.annotations)
        pixels = picture(image, 3)
        slow, fast = in_turns(
            *(lambda own=own, p=pixels, g=image.gsd: own.detect(p, gsd=g) for own in detectors)
        )
        rows.append((name, *aps, slow / fast))
    table(["model", "AP in FP32", "AP in INT8", "speed-up on one image"], rows)


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("models", nargs="*", default=[case[0] for case in CASES])
    parser.set_defaults(study=bundled)
    for flag, study in (("--int8", quantised), ("--shifts", shifted)):
        parser.add_argument(flag, action="store_const", const=study, dest="study")
    given = parser.parse_args()
    given.study(given.data, given.models)
