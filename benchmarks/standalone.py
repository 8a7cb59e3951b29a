"""Each network as one ONNX file in plain ONNX Runtime, against `rsrt infer`, on `val` images.

The file gets each image at the model's resolution, in the corner of a black picture.
"""

import statistics
import time

import cv2
import numpy as np
import onnxruntime
from common import arguments, labelled, table

import rsrt
from rsrt.datasets.metrics import Curve, match
from rsrt.export.standalone import Layout, standalone_graph
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.training.data.type_sets import without_background

CASES = {  # the folder, its source and the IoU of a hit
    "aircraft": ("airplanes", "airbus", 0.3),
    "hemcnn": ("airports", "wide", 0.4),
    "mainside": ("vehicles-dota", "dota", 0.5),
    "mabn": ("sar", "ssdd", 0.5),
}


def at_resolution(image, spec):
    """Its pixels, and their zoom."""
    zoom, pixels = image.gsd / spec.gsd if image.gsd and spec.gsd else 1, cv2.imread(image.path)
    manner = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    pixels = cv2.resize(pixels, None, fx=zoom, fy=zoom, interpolation=manner)[..., ::-1]
    return pixels[..., : 1 if spec.sensor == "sar" else 3], zoom


def row(name, data, max_objects):
    (folder, source, iou), bundle = CASES[name], find_bundle(name)
    images = without_background(labelled(data / folder / "val.json", source), {"boat": ()}).images
    pictures = [at_resolution(image, bundle.spec) for image in images]
    height, width, bands = np.max([pixels.shape for pixels, _ in pictures], axis=0).tolist()
    graph = standalone_graph(bundle, Layout((width, height), max_objects=max_objects))
    session, detector = onnxruntime.InferenceSession(graph.SerializeToString()), rsrt.load(name)
    ours, theirs, seconds = [], [], []
    for image, (pixels, zoom) in zip(images, pictures, strict=True):
        canvas = np.zeros((1, height, width, bands), np.uint8)
        canvas[0, : len(pixels), : pixels.shape[1]] = pixels
        start = time.perf_counter()
        boxes, scores, count = (
            x[0] for x in session.run(["boxes", "scores", "count"], {"image": canvas})
        )
        seconds.append(time.perf_counter() - start)
        labels = image.boxes(), image.boxes(ignored=True), iou
        ours.append(match(boxes[:count] / zoom, scores[:count], *labels))
        result = detector.detect(image.path, gsd=image.gsd, min_score=0)
        theirs.append(match(result.boxes, result.scores, *labels))
    aps = Curve.of(theirs).ap, Curve.of(ours).ap
    return name, f"{source}, IoU {iou}", *aps, f"{width}x{height}", statistics.median(seconds)


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--max-objects", type=int)
    given = parser.parse_args()
    rows = [row(name, given.data, given.max_objects) for name in given.models]
    table(["model", "images", "AP, rsrt", "AP, the file", "size", "seconds a picture"], rows)
