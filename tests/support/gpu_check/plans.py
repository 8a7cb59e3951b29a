"""Building, probing and timing each bundled model's TensorRT plans."""

import os
import statistics
import tempfile
import time
import timeit
from functools import partial
from unittest import mock

from gpu_check import SKIPPED, Row, attempt
from gpu_check.graphs import RUNS, busy_tile, networks
from rsrt.engines.trt.engine import TensorRtEngine
from rsrt.runtime.detectors.model import Model


def built_and_timed():
    if not TensorRtEngine.installed():
        return [Row("plan", "all", SKIPPED, "TensorRT is not installed")]
    # A plan from the cache would be neither built nor probed.
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, RSRT_CACHE=empty):
        return [attempt("plan", own.spec.name, partial(_plan, own)) for own in networks()]


def _plan(bundle):
    start = time.perf_counter()
    model = Model.open(bundle, "trt", 1)
    built, tile = time.perf_counter() - start, busy_tile(bundle.spec)
    seconds = timeit.repeat(lambda: model.detect(tile, True), number=1, repeat=RUNS)
    return f"built and probed in {built:.0f} s; {1000 * statistics.median(seconds):.1f} ms a tile"
