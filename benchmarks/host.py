"""The host's CPU time for a tile, outside the engine: with 500 drawn objects in it, and with none.

It covers reading the file, contrast normalisation, tiling and merging, but not writing a result.
"""

import statistics
import tempfile
import time
from pathlib import Path
from unittest import mock

import cv2
import numpy as np
from common import arguments, table, write_scene

import rsrt
from rsrt.engines.ort import CpuEngine
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.diagnostics.synthetic.probes import render_apron, render_street
from rsrt.runtime.ops.boxes import centres

PITCH = 45  # pixels; so a tile of 1,024 holds 518
SIDE = 167 * PITCH  # eight tiles, at their usual overlap
DRAWN = {
    "aircraft": (render_apron, 100),
    "mainside": (render_street, PITCH),
}  # and an object's room


def scenes(name):
    """One with an object at each pitch, and one with only the noise of their ground."""
    render, room = DRAWN[name]
    pixels, boxes = render()
    around = cv2.getRectSubPix(pixels, (room, room), centres(boxes[0]).tolist())
    one = cv2.resize(around, (PITCH, PITCH), interpolation=cv2.INTER_AREA)
    bare = np.random.default_rng(0).normal(np.median(one), 3, one.shape).astype(np.uint8)
    return [np.tile(own, (SIDE // PITCH, SIDE // PITCH, 1)) for own in (one, bare)]


def measure(detector, path, gsd):
    """Milliseconds a tile outside the engine and inside it, and the objects found in all."""
    inside, tiles, run = [], [], CpuEngine.run

    def timed(engine, inputs, intra_op=True):
        start = time.thread_time()
        outputs = run(engine, inputs, intra_op)
        inside.append(time.thread_time() - start)
        tiles.append(len(inputs["image"]))
        return outputs

    with mock.patch.object(CpuEngine, "run", timed):
        start = time.process_time()
        found = len(detector.detect(path, gsd=gsd))
        outside = time.process_time() - start - sum(inside)
    return 1000 * outside / sum(tiles), 1000 * sum(inside) / sum(tiles), found


def main():
    parser = arguments(__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, rows = parser.parse_args().rounds, []
    for name in DRAWN:
        detector, spec = rsrt.load(name, engine="ort", threads=1), find_bundle(name).spec
        with tempfile.TemporaryDirectory() as folder:
            paths = [
                write_scene(Path(folder, f"{n}.tif"), own) for n, own in enumerate(scenes(name))
            ]
            measure(detector, paths[1], spec.gsd)  # to start the engine
            runs = [[measure(detector, path, spec.gsd) for path in paths] for _ in range(rounds)]
        (busy, engine, found), (bare, _, _) = np.median(runs, axis=0).tolist()
        ratio = statistics.median(full[0] / empty[0] for full, empty in runs)
        rows.append((name, round(found * (spec.tile / SIDE) ** 2), busy, bare, ratio, engine))
    table(["model", "objects a tile", "host ms", "with none", "ratio", "engine ms"], rows)


if __name__ == "__main__":
    main()
