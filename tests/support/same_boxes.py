"""Holds each bundled model's boxes under another Python, such as an emulated one, to this one's.

python -m same_boxes OTHER_PYTHON FOLDER
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from helpers import utm, write_raster
from toy_data import RENDERERS

from rsrt.cli.console import show_table
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle

# Contrast normalisation may round a few pixels the other way, and that can change which of an
# airport's proposals vote on its box.
MOST_SHIFT, MOST_CHANGE = 0.025, 0.02  # of an edge, in its box's longer side; and of a score


def detections(python, name, scene, min_score):
    """[N, 5]: each box and its score."""
    flags = "--model", name, "--min-score", str(min_score), "--threads", "1", "--out", "-"
    command = [python, "-m", "rsrt", "infer", scene, *flags, "--format", "json"]
    done = subprocess.run(command, stdout=subprocess.PIPE, cwd=scene.parent, check=True)
    found = json.loads(done.stdout)["detections"]
    return np.array([[*own["box"], own["score"]] for own in found]).reshape(-1, 5)


def nearest(row, others):
    """How far that one of `others` is from `row`: its edges in the box's length, and its score."""
    gaps = np.abs(others - row) / [*[max(row[2:4] - row[:2])] * 4, 1]
    return min(gaps, key=lambda gap: gap[:4].max(), default=np.full(5, np.inf))


def compared(other, folder, name):
    """Whatever passes the threshold on either side must be on the other."""
    spec = find_bundle(name).spec
    scene = write_raster(folder / f"{name}.tif", RENDERERS[name](0)[0], **utm(spec.gsd or 10))
    least = max(spec.min_score - 2 * MOST_CHANGE, 0)
    ours, theirs = (detections(own, name, scene, least) for own in (sys.executable, other))
    gaps = np.array(
        [
            nearest(row, others)
            for rows, others in ((ours, theirs), (theirs, ours))
            for row in rows[rows[:, 4] >= spec.min_score]
        ]
    )
    shift, change = gaps[:, :4].max(), gaps[:, 4].max()
    verdict = "passed" if shift <= MOST_SHIFT and change <= MOST_CHANGE else "FAILED"
    return name, len(ours), len(theirs), f"{shift:.1%}", f"{change:.4f}", verdict


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(partial(compared, sys.argv[1], Path(sys.argv[2])), bundled_names()))
    show_table([("model", "here", "there", "worst edge", "worst score", "result"), *rows])
    sys.exit(any(row[-1] != "passed" for row in rows))
