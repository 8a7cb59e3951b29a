"""`--engine trt` from end to end, through the real cuda-bindings to a stub driver library."""

import json
import os

import numpy as np
import pytest
from helpers import python, run_json, write_png
from stub_gpu import stub_environment

from rsrt.runtime.ops.boxes import iou

# As on a Jetson, there is no PyTorch. On the way out, all device memory must have been freed.
COMMAND = """
import atexit, ctypes, os, sys
sys.modules["torch"] = None
atexit.register(lambda: ctypes.CDLL("libcuda.so.1").live_allocations() and os._exit(9))
from rsrt.cli import main
main()
"""


@pytest.fixture
def command(tmp_path):
    environment = os.environ | stub_environment() | {"RSRT_CACHE": str(tmp_path / "plans")}

    def run(*arguments):
        done = python(COMMAND, *arguments, cwd=tmp_path, env=environment)
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_export_builds_a_plan_and_infer_finds_what_the_cpu_does(command, airport, tmp_path):
    built = command("export", "hemcnn", "--format", "trt", "--verbose").stderr
    (plan,) = (tmp_path / "plans").glob("*.plan")
    assert "building a TensorRT plan for Stub sm_87" in built and str(plan) in built
    assert "TensorRT warning: this GPU is a stub" in built
    assert "infer builds aircraft, mainside, ships, tanks, mabn" in built
    assert "export auto --format trt" in built

    infer = ["infer", write_png(tmp_path / "scene.png", airport[0]), "--gsd", 20, "--out", "-"]
    done = command(*infer)
    ours, theirs = json.loads(done.stdout), run_json(*infer, "--engine", "ort")
    assert ours["engine"] == "trt" and "building" not in done.stderr
    (found,), (expected,) = ours["detections"], theirs["detections"]
    assert iou(np.array(found["box"]), np.array(expected["box"])) > 0.8  # two forms of INT8


def test_export_auto_leaves_infer_nothing_to_build(command):
    assert "stub" not in command("export", "auto", "--format", "trt").stderr  # not verbose
    again = command("export", "aircraft", "--format", "trt").stderr
    assert "is ready" in again and "building" not in again and "infer builds" not in again
