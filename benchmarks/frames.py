"""Streams of small arrays, through each model and through the peer's YOLO26n."""

import json
import subprocess
import time

import numpy as np
from common import arguments, labelled, picture, table

import rsrt

SIDES = {640: 100, 1920: 30}  # and the frames of each
FRAMES = {  # each model's validation images, and the resolution that it is told
    "aircraft": ("airplanes", "airbus", 1),
    "lsdcff": ("airplanes", "airbus", 1),
    "hemcnn": ("airports", "wide", 20),
    "gbvs": ("airports", "wide", 25),
    "mainside": ("vehicles-dota", "dota", 0.2),
    "mabn": ("sar", "ssdd", None),
}

# Exports for each size, then times Ultralytics' own `predict` on OpenVINO, its faster engine here.
_PEER = """
import os, shutil, sys, tempfile, time
os.environ.update(YOLO_OFFLINE="1", YOLO_AUTOINSTALL="false", YOLO_VERBOSE="false")
import cv2
from ultralytics import YOLO
for side, count in zip(*[map(int, sys.argv[3:])] * 2):
    with tempfile.TemporaryDirectory() as folder:
        exported = YOLO(shutil.copy(sys.argv[1], folder)).export(format="openvino", imgsz=side)
        model, times = YOLO(exported, task="detect"), []
        frame = cv2.resize(cv2.imread(sys.argv[2]), None, fx=0.5, fy=0.5)
        frame = cv2.repeat(frame, 2, 2)[:side, :side]
        for _ in range(count + 2):
            start = time.perf_counter()
            model.predict(frame, imgsz=side, verbose=False)
            times.append(time.perf_counter() - start)
        print("seconds", times[2:])
"""


def frame_for(image, side, gsd):
    pixels = picture(image, 3)[:: 2 if gsd == 1 else 1, :: 2 if gsd == 1 else 1]
    repeats = [-(-side // length) for length in pixels.shape[:2]]
    return np.ascontiguousarray(np.tile(pixels, (*repeats, 1))[:side, :side])


def figures(latencies, seconds):
    return f"{len(latencies) / seconds:.1f}", round(1000 * np.quantile(latencies, 0.99))


def streamed(detector, frame, count, gsd):
    """Frames a second, and the 99th percentile of the time from a frame to its result."""
    taken = []

    def frames():
        for _ in range(count):
            taken.append(time.perf_counter())
            yield frame

    list(detector.stream([frame] * 2, gsd=gsd))
    done = [time.perf_counter() for _ in detector.stream(frames(), gsd=gsd)]
    return figures(np.subtract(done, taken), done[-1] - taken[0])


if __name__ == "__main__":
    paths = {"python": "the peer's interpreter", "weights": "the peer's .pt file"}
    given, rows = arguments(__doc__, data="the labelled imagery", **paths).parse_args(), []
    firsts = {
        n: labelled(given.data / f / "val.json", s).images[0] for n, (f, s, _) in FRAMES.items()
    }
    for name, (*_, gsd) in FRAMES.items():
        detector, row = rsrt.load(name), [name]
        for side, count in SIDES.items():
            row += streamed(detector, frame_for(firsts[name], side, gsd), count, gsd)
        rows.append(row)
    sizes = [str(number) for pair in SIDES.items() for number in pair]
    command = [given.python, "-c", _PEER, given.weights, firsts["aircraft"].path, *sizes]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    runs = [json.loads(line[8:]) for line in lines if line.startswith("seconds ")]
    rows.append(["YOLO26n", *(cell for own in runs for cell in figures(own, sum(own)))])
    table(["model", *(f"{s} px, {unit}" for s in SIDES for unit in ("fps", "p99 ms"))], rows)
