"""Ways to make scenes, and to run the command."""

import contextlib
import io
import json
import logging
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import cv2
import numpy as np
import rasterio

from rsrt import EngineError, cli
from rsrt.engines import ENGINES, check_engine
from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.scene_search import Ensemble
from rsrt.runtime.preprocess.view import View

FIXTURES = Path(__file__).parents[1] / "fixtures"


def utm(gsd):
    return {"crs": "EPSG:32633", "transform": rasterio.Affine(gsd, 0, 5e5, 0, -gsd, 5.3e6)}


def write_raster(path, pixels, after=None, driver="GTiff", **profile):
    """Save `pixels` [H, W] or [H, W, C]; `after` may then change the open dataset."""
    planes = np.atleast_3d(pixels).transpose(2, 0, 1)
    count, height, width = planes.shape
    profile = {"dtype": planes.dtype, **profile}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, "w", driver, width, height, count, **profile) as dataset:
            dataset.write(planes)
            if after:
                after(dataset)
    return path


def write_png(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(".png", np.atleast_3d(pixels)[..., ::-1])[1].tobytes())
    return path


def seen(content, reduction=1, bands=3, contrast="natural", **options):
    """A scene as a model would see it."""
    with SceneSource(content, bands=options.get("chosen")).open() as scene:
        return View(scene, np.broadcast_to(reduction, 2).tolist(), bands, contrast).whole(threads=2)


def blob_detector(name="blob", tile=128, overlap=48, threads=2, cap=1000, **spec):
    """A detector of bright patches, whose right answers are known to the pixel."""

    def detect(pixels, intra_op):
        stats = cv2.connectedComponentsWithStats((pixels[..., 0] > 127).view(np.uint8))[2][1:]
        boxes = np.hstack([stats[:cap, :2], stats[:cap, :2] + stats[:cap, 2:4]]).astype(float)
        return Detections(
            boxes, np.full(len(boxes), 0.9), np.zeros(len(boxes), int), len(stats) > cap
        )

    spec = ModelSpec("blobs", "blobs", (name,), tile, overlap, bands=1, **spec)
    model = SimpleNamespace(spec=spec, checksum="0", detect=detect, engines=[])
    return Detector(Ensemble([Bundle(spec, {})], lambda bundle: model, threads))


def blobs(size, *boxes):
    """A dim grey image of `size` (width, height), bright in each of `boxes`."""
    image = np.full(size[::-1], 30, np.uint8)
    for left, top, right, bottom in boxes:
        image[top:bottom, left:right] = 250
    return image


def run(*arguments):
    """The command in this process: its exit code, stdout as text and as bytes, and stderr."""
    out, err, code = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["rsrt", *map(str, arguments)]),
        mock.patch.object(logging.getLogger("rsrt"), "handlers", []),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
    raw = out.buffer.getvalue()
    return SimpleNamespace(code=code, out=raw.decode(errors="replace"), raw=raw, err=err.getvalue())


def run_json(*arguments):
    done = run(*arguments)
    assert done.code == 0, done.err
    return json.loads(done.out)


def python(code, *arguments, **options):
    """`code` in a process of its own."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def assert_one_line(done, *words, code=1):
    assert (done.code, done.out) == (code, ""), done.err
    assert done.err.startswith("error: ") and done.err.count("\n") == 1, done.err
    for word in words:
        assert str(word) in done.err


def all_nodes(graph):
    """Those of an ONNX graph, and of the bodies of its loops."""
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from all_nodes(attribute.g)


def why_not(engine):
    try:
        check_engine(engine)
    except EngineError as error:
        return str(error)


def working_engines():
    return [engine for engine in ENGINES if not why_not(engine)]
