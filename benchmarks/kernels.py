"""rsrt's kernels against their alternatives, and its graphs on each engine. One thread."""

import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch
from common import arguments, in_turns, labelled, picture, table

import rsrt
from rsrt.engines import open_engine
from rsrt.runtime.ops.cff import RADII
from rsrt.training.recipes import find_recipe

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from gpu_check import graphs
from references import filter2d_cff, matched_share, opencv_segments


def prefilters(data):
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


def networks():
    """Each whole graph, on a drawn tile that is full of its objects and on a flat one."""
    rows = []
    for bundle in graphs.networks():
        tile, graph = graphs.busy_tile(bundle.spec)[None].copy(), bundle.graph("network")
        engines = [open_engine(name, graph, 1) for name in ("ort", "openvino")]
        feeds = {"image": tile}, {"image": np.full_like(tile, 128)}
        times = in_turns(*(partial(own.run, feed) for own in engines for feed in feeds))
        objects = (engines[0].run(feeds[0])["scores"] > bundle.spec.min_score).sum()
        rows.append((bundle.spec.name, objects, *times))
    table(["model", "objects", "ort ms", "flat", "openvino ms", "flat"], rows)


def dense_windows():
    recipe = find_recipe("mainside")
    network, image = (
        recipe.trained(recipe.weights(None)),
        torch.randint(256, (1, 300, 300, 3), dtype=torch.uint8),
    )
    patches = (
        image[0].unfold(0, 48, 4).unfold(1, 48, 4).flatten(0, 1).permute(0, 2, 3, 1).contiguous()
    )
    with torch.inference_mode():
        jobs = (
            lambda: network(image)[0],
            lambda: torch.cat([network(lot)[0] for lot in patches.split(128)]),
        )
        gap = (jobs[0]()[0].flatten(1).T - jobs[1]().flatten(1)).abs().max()
        dense, single = in_turns(*jobs, runs=3)
    print(f"mainside, {len(patches)} windows: dense {dense:.1f} ms, patch by patch {single:.0f} ms")
    print(f"ratio {single / dense:.1f}, largest difference {gap:.1e}")


if __name__ == "__main__":
    data = arguments(__doc__, data="the labelled imagery").parse_args().data
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    prefilters(data)
    networks()
    dense_windows()
