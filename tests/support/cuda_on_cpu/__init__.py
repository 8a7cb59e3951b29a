"""The shipped CUDA kernels, compiled for the CPU and driven by their own launch plans."""

import math
import platform
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from rsrt.engines.operators import TensorSpec
from rsrt.engines.trt.launches import Buffer, kernel_source, plan_launches

POISON = b"\xa5"  # what a kernel has not written must not look like a right answer


def kernel_names(source):
    plain = re.findall(r"__global__ void (\w+)\(", source)
    stems = re.findall(r"__global__ void (\w+)##suffix", source)
    return plain + [stem + dtype for stem in stems for dtype in ("float32", "float16")]


def compile_cpp(program, output, *flags):
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    usual = ["-std=c++20", "-O1", "-pthread", "-ffp-contract=off", f"-I{Path(__file__).parent}"]
    command = ["g++", *usual, *flags, "-x", "c++", "-", "-o", output]
    subprocess.run(command, input=program.encode(), check=True)


class Harness:
    """If `counting`, a call leaves in `steps` the work of each kernel's busiest thread."""

    def __init__(self, folder, sanitizer=None, source=None, counting=False):
        source = source or kernel_source()
        table = ", ".join(f'{{"{name}", wrap({name})}}' for name in kernel_names(source))
        program = f'#include "shim.hpp"\n{source}\nint main() {{ return run_plan({{{table}}}); }}'
        self.command = [folder / f"kernels-{sanitizer}"]
        flags = [f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all"] if sanitizer else []
        flags += ["-fsanitize-coverage=trace-pc"] * counting
        compile_cpp(program, self.command[0], *flags)
        if sanitizer and shutil.which("setarch"):  # sanitizers trip on wide address randomisation
            fixed = ["setarch", platform.machine(), "-R"]
            self.command[:0] = fixed * (subprocess.run([*fixed, "true"]).returncode == 0)

    def __call__(self, operator, inputs, fields):
        plan = plan_launches(operator, [TensorSpec(x.dtype.name, x.shape) for x in inputs], fields)
        sizes = [math.prod(shape) * np.dtype(dtype).itemsize for dtype, shape in plan.outputs]
        buffers = [x.tobytes() for x in inputs] + [POISON * size for size in sizes + plan.scratch]
        script = b"%d\n" % len(buffers) + b"".join(b"%d %s\n" % (len(b), b) for b in buffers)
        for kernel, grid, block, arguments in plan.launches:
            words = [kernel, *grid, block, len(arguments), *map(_encoded, arguments)]
            script += " ".join(map(str, words)).encode() + b"\n"
        done = subprocess.run(self.command, input=script, capture_output=True, timeout=300)
        if done.returncode or done.stderr:
            raise RuntimeError(done.stderr.decode()[:2000])
        steps = map(int, done.stdout[sum(map(len, buffers)) :].split())
        self.steps = dict(zip((launch.kernel for launch in plan.launches), steps, strict=True))
        outputs, offset = [], sum(x.nbytes for x in inputs)
        for (dtype, shape), size in zip(plan.outputs, sizes, strict=True):
            outputs.append(np.frombuffer(done.stdout[offset : offset + size], dtype).reshape(shape))
            offset += size
        return outputs


def _encoded(argument):
    if isinstance(argument, Buffer):
        return f"p {argument.number}"
    if isinstance(argument, float):
        return f"f {np.float32(argument).view(np.uint32)}"
    return f"i {argument}"
