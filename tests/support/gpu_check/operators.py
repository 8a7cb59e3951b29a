"""Every operator's cases on the GPU, against plain loops."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np
from operator_cases import CASES, REFERENCES, assert_agree, assert_same

from gpu_check import FAILED, PASSED, SKIPPED, Row, attempt
from gpu_check.device import run_on_gpu
from rsrt.engines.operators import OPERATORS, POOLING

TOOLS = ("memcheck", "racecheck", "synccheck")


def against_references():
    return [attempt("operator", name, partial(_cases, name)) for name in OPERATORS]


def _cases(operator):
    cases = {name: case for name, case in CASES.items() if case[0] == operator}
    for name, (_, inputs, fields) in cases.items():
        try:
            _compare(operator, inputs, fields)
        except AssertionError as error:
            raise AssertionError(f"{name}: {error}") from error
    return f"{len(cases)} cases"


def _compare(operator, inputs, fields):
    reference = partial(REFERENCES[operator], **fields)
    assert_agree(operator, run_on_gpu(operator, inputs, fields), reference(*inputs))
    if operator in POOLING:
        *levels, boxes = inputs
        halves = [level.astype(np.float16) for level in levels]
        (expected,) = reference(*(x.astype(np.float32) for x in halves), boxes)
        actual = run_on_gpu(operator, [*halves, boxes], fields)
        assert_same(actual, [expected.astype(np.float16)], 4e-3)


def under_sanitizer():
    if not (program := shutil.which("compute-sanitizer")):
        return [Row("sanitizer", "all", SKIPPED, "compute-sanitizer is not on the PATH")]
    cases = [sys.executable, "-m", "gpu_check", "--only", "operators"]
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    runs = {
        tool: subprocess.Popen([program, "--tool", tool, "--error-exitcode", "9", *cases], **piped)
        for tool in TOOLS
    }
    return [_verdict(tool, run.communicate()[0], run.returncode) for tool, run in runs.items()]


def _verdict(tool, output, code):
    """Its first finding if it has any, or else its summary."""
    own = [line.strip("= ") for line in output.splitlines() if line.startswith("=====")]
    said = own[1:] or output.splitlines() or ["no output"]
    if "Device not supported" in output:
        return Row("sanitizer", tool, SKIPPED, "it does not support this device")
    return Row("sanitizer", tool, FAILED if code else PASSED, said[0 if code else -1])
