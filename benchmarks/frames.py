"""Milliseconds from a small array to its boxes, for each model, beside the peer's YOLO26n."""

import subprocess

import numpy as np
from common import arguments, in_turns, labelled, picture, table

import rsrt

SIDES = (640, 1920)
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
import os, shutil, statistics, sys, tempfile, time
os.environ.update(YOLO_OFFLINE="1", YOLO_AUTOINSTALL="false", YOLO_VERBOSE="false")
import cv2
from ultralytics import YOLO
for side in map(int, sys.argv[3:]):
    with tempfile.TemporaryDirectory() as folder:
        exported = YOLO(shutil.copy(sys.argv[1], folder)).export(format="openvino", imgsz=side)
        model, times = YOLO(exported, task="detect"), []
        frame = cv2.resize(cv2.imread(sys.argv[2]), None, fx=0.5, fy=0.5)
        frame = cv2.repeat(frame, 2, 2)[:side, :side]
        for _ in range(12):
            start = time.perf_counter()
            model.predict(frame, imgsz=side, verbose=False)
            times.append(time.perf_counter() - start)
        print("ms", 1000 * statistics.median(times[2:]))
"""


def frame_for(image, side, gsd):
    pixels = picture(image, 3)[:: 2 if gsd == 1 else 1, :: 2 if gsd == 1 else 1]
    repeats = [-(-side // length) for length in pixels.shape[:2]]
    return np.ascontiguousarray(np.tile(pixels, (*repeats, 1))[:side, :side])


if __name__ == "__main__":
    paths = {"python": "the peer's interpreter", "weights": "the peer's .pt file"}
    given, rows = arguments(__doc__, data="the labelled imagery", **paths).parse_args(), []
    firsts = {
        n: labelled(given.data / f / "val.json", s).images[0] for n, (f, s, _) in FRAMES.items()
    }
    for name, (*_, gsd) in FRAMES.items():
        detector, frames = rsrt.load(name), [frame_for(firsts[name], side, gsd) for side in SIDES]
        jobs = (lambda d=detector, f=frame, g=gsd: d.detect(f, gsd=g) for frame in frames)
        rows.append((name, *(round(ms) for ms in in_turns(*jobs, runs=5))))
    command = [given.python, "-c", _PEER, given.weights, firsts["aircraft"].path, *map(str, SIDES)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows.append(("YOLO26n", *(round(float(ln[3:])) for ln in lines if ln.startswith("ms "))))
    table(["model", *(f"{side} px, ms" for side in SIDES)], rows)
