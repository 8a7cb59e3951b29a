"""A few training steps of each bundled network, on drawn crops.

The recipes read their data through rasterio, so the networks are built here without them.
"""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np

from gpu_check import SKIPPED, Row, attempt
from gpu_check.graphs import SCENES
from rsrt.runtime.bundles.catalog import MODELS
from rsrt.runtime.ops.boxes import centres

STEPS, BATCH, CROP = 6, 4, 192


def steps(device="cuda"):
    if not (find_spec("torch") and find_spec("safetensors")):
        return [Row("training", "all", SKIPPED, "PyTorch or safetensors is not installed")]
    import torch

    if device == "cuda" and not torch.cuda.is_available():
        return [Row("training", "all", SKIPPED, "this PyTorch has no CUDA")]
    return [
        attempt("training", name, partial(_train, name, torch.device(device))) for name in SCENES
    ]


def _train(name, device):
    from rsrt.training.checkpoint import load_checkpoint
    from rsrt.training.optimisers import OptimiserSettings
    from rsrt.training.settings import group
    from rsrt.training.trainer import Trainer

    about = load_checkpoint(MODELS / f"{name}.safetensors", name).about
    crops = [_crop(about.spec, seed) for seed in range(BATCH)]
    trainer = Trainer(_network(about), group(OptimiserSettings, about.settings), device)
    before = trainer.weights()
    for step in range(STEPS):
        start = time.perf_counter()
        losses = trainer.step(crops, step, 0.1)
    after, milliseconds = trainer.weights(), 1000 * (time.perf_counter() - start)
    assert any((before[key] != after[key]).any() for key in before), "no weight has moved"
    return f"{STEPS} steps of {BATCH} crops, the last in {milliseconds:.0f} ms: {', '.join(losses)}"


def _network(about):
    """With random weights."""
    from rsrt.graphs.detectors.rcnn import RcnnParameters
    from rsrt.training.networks import hemcnn, mabn, mainside, rcnn
    from rsrt.training.settings import group

    classes, own = len(about.spec.classes), partial(group, settings=about.settings)
    if about.spec.name == "hemcnn":
        return hemcnn.hemcnn(own(hemcnn.HemCnnSettings), classes)
    if about.spec.name == "mabn":
        return mabn.Mabn(own(mabn.MabnSettings), classes)
    kinds = rcnn.RcnnSettings, mainside.MainSideSettings, RcnnParameters
    return rcnn.Rcnn(*map(own, kinds), about.spec.bands, classes)


def _crop(spec, seed):
    """About the first object of a drawn scene."""
    from rsrt.training.data.crop import Crop

    pixels, boxes = SCENES[spec.name](seed)
    boxes = boxes.reshape(-1, 4)
    left, top = corner = (centres(boxes[0]) - CROP / 2).clip(0).astype(int)
    pixels = np.pad(pixels, [(0, CROP), (0, CROP), (0, 0)])[top:, left:]
    boxes = (boxes - np.tile(corner, 2)).astype(np.float32)
    boxes = boxes[((boxes >= 0) & (boxes <= CROP)).all(axis=1)]
    sides, labels = boxes[:, 2:] - boxes[:, :2], np.zeros(len(boxes), np.int64)
    angles = sides.argmax(axis=1) * np.pi / 2
    poses = np.column_stack([centres(boxes), -np.sort(-sides), angles, labels + 1])
    types = np.eye(len(spec.classes), dtype=bool)[labels]
    seen = pixels[:CROP, :CROP, : spec.bands]
    return Crop(seen, boxes, labels, boxes[:0], poses=poses.astype(np.float32), types=types)
