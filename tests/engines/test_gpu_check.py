"""`make gpu-check`, driven against the stub driver."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gpu_check import PASSED, training
from gpu_check.graphs import SCENES
from helpers import python, why_not
from stub_gpu import stub_environment

from rsrt.engines.operators import OPERATORS

CHECKOUT = Path(__file__).parents[2]
# The check as on a machine that has only what it says it needs.
BARE = """
import runpy, sys
sys.modules |= dict.fromkeys(["rasterio", "lxml", "yaml", "pytest", "torch"])
import gpu_check.graphs
gpu_check.graphs.RUNS = 1
from gpu_check import plans
plans.LAYOUT = plans.Layout(max_objects=64)
{}
runpy.run_module("gpu_check", run_name="__main__")
"""


def rows_of(done):
    return [tuple(re.split(r"  +", line)[:3]) for line in done.stdout.splitlines()[2:-1]]


def on_the_stub(*arguments, change=""):
    environment = os.environ | stub_environment() | {"PATH": ""}  # no sanitizer takes the stub
    return python(BARE.format(change), *arguments, env=environment)


def test_it_checks_every_operator_graph_and_plan_and_says_what_it_skipped():
    done = on_the_stub()
    assert done.returncode == 0, done.stdout + done.stderr
    rows = rows_of(done)
    assert {("operator", name, "ok") for name in OPERATORS} < set(rows)
    checks = "graph", "plan", "plan without plugins"
    assert {(check, name, "ok") for check in checks for name in SCENES} < set(rows)
    assert {row[1].split()[1] for row in rows if row[0] == "kernels"} == set(OPERATORS)
    assert [row[0] for row in rows if row[2] == "skipped"] == ["sanitizer", "training"]


def test_a_kernel_that_is_not_launched_fails_it():
    skip_last = """
from rsrt.engines.trt.cuda import Gpu
Gpu.launch = lambda gpu, bound, stream, launch=Gpu.launch: launch(gpu, bound[:-1], stream)
"""
    done = on_the_stub("--only", "operators", change=skip_last)
    assert done.returncode == 1 and {row[2] for row in rows_of(done)} == {"FAILED"}


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_without_a_gpu_it_fails_in_one_line():
    if not why_not("trt") or shutil.which("nvidia-smi"):
        pytest.skip("there is a GPU here")
    command = ["make", "-s", "-C", CHECKOUT, "gpu-check", f"PYTHON={sys.executable}"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode and done.stderr.startswith("error: no NVIDIA GPU is usable")


def test_its_training_steps_run_on_a_processor_too():
    rows = training.steps("cpu")
    assert [row.result for row in rows] == [PASSED] * len(SCENES), rows
