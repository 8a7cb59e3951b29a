"""An environment in which a new process can run `--engine trt` from end to end.

Real: rsrt's engine, plugins and kernels, cuda-bindings, NVRTC, and TensorRT's plugin registry.
Stand-ins: the driver library (driver.hpp), and TensorRT's builder and runtime (site/tensorrt.py).
"""

import os
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pytest
from cuda_on_cpu import compile_cpp, kernel_names

from rsrt.engines.trt.launches import kernel_source

HERE = Path(__file__).parent


def stub_environment():
    """The variables to add."""
    if not (find_spec("cuda") and find_spec("tensorrt_lean_bindings")):
        pytest.skip("needs cuda-bindings and TensorRT's lean bindings, from the dev extra")
    paths = {"LD_LIBRARY_PATH": [_driver().name], "PYTHONPATH": [HERE / "site", HERE.parent]}
    return {
        name: os.pathsep.join(map(str, filter(None, [*first, os.environ.get(name)])))
        for name, first in paths.items()
    }


@cache
def _driver():
    folder, source = tempfile.TemporaryDirectory(), kernel_source()
    table = ", ".join(f'{{"{name}", raw({name})}}' for name in kernel_names(source))
    program = f"""#include "driver.hpp"\n{source}
        std::map<std::string, RawKernel>& kernels() {{
            static std::map<std::string, RawKernel> all = {{{table}}};
            return all;
        }}"""
    flags = ["-shared", "-fPIC", f"-I{HERE}", "-Wl,-soname,libcuda.so.1"]
    compile_cpp(program, Path(folder.name, "libcuda.so.1"), *flags)
    return folder
