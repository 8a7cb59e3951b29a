"""Each network as one ONNX file in plain ONNX Runtime, against `rsrt infer`, on `val` images.

The file gets each image at the model's resolution.
"""

import importlib
from functools import lru_cache

import cv2
from common import arguments, labelled, table

import rsrt
from rsrt.datasets.metrics import Curve, match
from rsrt.export.standalone import Layout, standalone_graph
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.training.data.type_sets import without_background

CASES = {  # the folder, its sources and the IoU of a hit
    "aircraft": ("airplanes", ("airbus",), 0.3),
    "hemcnn": ("airports", (), 0.4),
    "mainside": ("vehicles-dota", (), 0.5),
    "mabn": ("sar", ("ssdd",), 0.5),
    "ships": ("ships", ("dota",), 0.3),
    "tanks": ("tanks", ("spot",), 0.3),
}


def at_resolution(image, spec):
    """Its pixels, and their zoom."""
    zoom, pixels = image.gsd / spec.gsd if image.gsd and spec.gsd else 1, cv2.imread(image.path)
    manner = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    pixels = cv2.resize(pixels, None, fx=zoom, fy=zoom, interpolation=manner)[..., ::-1]
    return pixels[..., : 1 if spec.sensor == "sar" else 3], zoom


def row(name, data, max_objects):
    (folder, sources, iou), bundle = CASES[name], find_bundle(name)
    images = without_background(labelled(data / folder / "val.json", *sources), {"boat": ()}).images
    detector = rsrt.load(name, engine="ort")  # which imports ONNX Runtime with its telemetry off

    @lru_cache(1)
    def session(size):
        graph = standalone_graph(bundle, Layout(size, max_objects=max_objects))
        return importlib.import_module("onnxruntime").InferenceSession(graph.SerializeToString())

    ours, theirs = [], []
    for image in sorted(images, key=lambda own: tuple(own.size)):
        pixels, zoom = at_resolution(image, bundle.spec)
        outputs = session(pixels.shape[1::-1]).run(None, {"image": pixels[None]})
        boxes, scores, _, count, *_ = (own[0] for own in outputs)
        labels = image.boxes(), image.boxes(ignored=True), iou
        ours.append(match(boxes[:count] / zoom, scores[:count], *labels))
        result = detector.detect(image.path, gsd=image.gsd, min_score=0)
        theirs.append(match(result.boxes, result.scores, *labels))
    return name, f"{folder}, IoU {iou}", Curve.of(theirs).ap, Curve.of(ours).ap


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--max-objects", type=int)
    given = parser.parse_args()
    rows = [row(name, given.data, given.max_objects) for name in given.models]
    table(["model", "images", "AP, rsrt", "AP, the file"], rows)
