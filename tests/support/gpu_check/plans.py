"""Building, probing and timing each bundled model's TensorRT plans."""

import os
import statistics
import tempfile
import time
import timeit
from functools import partial
from unittest import mock

import numpy as np

from gpu_check import SKIPPED, Row, attempt
from gpu_check.graphs import RUNS, busy_tile, networks
from rsrt.engines.base import INPUT, Graph
from rsrt.engines.trt.engine import TensorRtEngine
from rsrt.export.standalone import Layout, standalone_graph
from rsrt.runtime.detectors.model import Model

LAYOUT = Layout()


def built_and_timed():
    if not TensorRtEngine.installed():
        return [Row("plan", "all", SKIPPED, "TensorRT is not installed")]
    # A plan from the cache would be neither built nor probed.
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, RSRT_CACHE=empty):
        return [
            attempt(check, own.spec.name, partial(step, own))
            for own in networks()
            for check, step in (("plan", _plan), ("plan without plugins", _stock_plan))
        ]


def _plan(bundle):
    start = time.perf_counter()
    model = Model.open(bundle, "trt", 1)
    built, tile = time.perf_counter() - start, busy_tile(bundle.spec)
    return _timed(built, lambda: model.detect(tile, True))


def _stock_plan(bundle):
    """Of the file that `export --out NAME.onnx` writes, which also normalises its tile."""
    content = standalone_graph(bundle, LAYOUT).SerializeToString()
    start = time.perf_counter()
    engine = TensorRtEngine(Graph(content, content, f"stock-{bundle.checksum}"), 1)
    built, tile = time.perf_counter() - start, busy_tile(bundle.spec)
    image = tile if bundle.spec.sensor == "sar" else np.broadcast_to(tile, (*tile.shape[:2], 3))
    return _timed(built, lambda: engine.run({INPUT: image[None]}))


def _timed(built, detect):
    seconds = timeit.repeat(detect, number=1, repeat=RUNS)
    return f"built and probed in {built:.0f} s; {1000 * statistics.median(seconds):.1f} ms a tile"
