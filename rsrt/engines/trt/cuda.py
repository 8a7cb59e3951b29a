"""The CUDA driver and NVRTC, with every return code checked."""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from rsrt.engines.trt.launches import Buffer, Plan, kernel_source
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, one_line


class Library:
    """A module of cuda-bindings whose functions raise on failure, and return only their results."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def __getattr__(self, name: str) -> Any:
        def checked(*arguments: Any) -> Any:
            try:
                status, *results = getattr(self.module, name)(*arguments)
            except (RuntimeError, OSError) as error:  # the shared library itself is missing
                raise EngineError(f"{name} failed: {one_line(error)}") from error
            if int(status):
                raise EngineError(f"{name} failed: {getattr(status, 'name', status)}")
            return results[0] if len(results) == 1 else results

        return checked


def _library(name: str) -> Library:
    try:
        return Library(import_module(f"cuda.bindings.{name}"))
    except ImportError as error:
        raise EngineError("cuda-bindings is not installed") from error


def compile_kernels(architecture: int) -> bytes:
    """Machine code for sm_`architecture`. Unlike PTX, it needs no driver as new as NVRTC."""
    nvrtc = _library("nvrtc")
    program = nvrtc.nvrtcCreateProgram(kernel_source().encode(), b"rsrt.cu", 0, [], [])
    # Fused multiply-adds would round boxes differently from the CPU.
    options = [f"--gpu-architecture=sm_{architecture}".encode(), b"--fmad=false", b"--std=c++17"]
    try:
        try:
            nvrtc.nvrtcCompileProgram(program, len(options), options)
        except EngineError as error:
            nvrtc.nvrtcGetProgramLog(program, log := b" " * nvrtc.nvrtcGetProgramLogSize(program))
            raise EngineError(f"{error}: {one_line(log[:-1].decode(errors='replace'))}") from error
        nvrtc.nvrtcGetCUBIN(program, code := b" " * nvrtc.nvrtcGetCUBINSize(program))
        return code
    finally:
        nvrtc.nvrtcDestroyProgram(program)


class BoundLaunch(NamedTuple):
    setup: tuple[Any, ...]  # the function, its grid and its block, and no shared memory
    parameters: int  # the address of a pointer to each argument
    memory: list[Array]  # all that those point into


class Gpu:
    """The first visible device, with rsrt's kernels loaded in its primary context."""

    def __init__(self, driver: Library) -> None:
        self.driver = driver
        try:
            driver.cuInit(0)
        except EngineError as error:
            raise EngineError(f"no NVIDIA GPU is usable: {error}") from error
        device = driver.cuDeviceGet(0)
        attributes = driver.module.CUdevice_attribute
        major = driver.cuDeviceGetAttribute(
            attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device
        )
        minor = driver.cuDeviceGetAttribute(
            attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device
        )
        name = driver.cuDeviceGetName(128, device).split(b"\0")[0].decode()
        self.name = f"{name} sm_{major}{minor}"
        code = np.frombuffer(compile_kernels(10 * major + minor), np.uint8)
        self._context = driver.cuDevicePrimaryCtxRetain(device)
        with self.current():
            self._module = driver.cuModuleLoadData(code.ctypes.data)
        self._functions: dict[str, Any] = {}

    @contextmanager
    def current(self) -> Iterator[None]:
        """Make the context current on this thread, and then put back whatever was."""
        self.driver.cuCtxPushCurrent(self._context)
        try:
            yield
        finally:
            self.driver.cuCtxPopCurrent()

    def stream(self, owner: ExitStack) -> Any:
        flags = int(self.driver.module.CUstream_flags.CU_STREAM_NON_BLOCKING)
        owner.callback(self.driver.cuStreamDestroy, stream := self.driver.cuStreamCreate(flags))
        return stream

    def mirrored(
        self, shape: Sequence[int], dtype: DTypeLike, owner: ExitStack
    ) -> tuple[Array, int]:
        """A pinned host array, and the address of as much device memory."""
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        owner.callback(self.driver.cuMemFreeHost, host := self.driver.cuMemHostAlloc(size, 0))
        owner.callback(self.driver.cuMemFree, device := self.driver.cuMemAlloc(size))
        memory = (ctypes.c_byte * size).from_address(int(host))
        return np.frombuffer(memoryview(memory), dtype).reshape(shape), int(device)

    def bind(self, plan: Plan, addresses: Sequence[int]) -> list[BoundLaunch]:
        """`plan` with a device address for each of its buffers, to be launched many times."""
        bound = []
        for kernel, grid, block, arguments in plan.launches:
            if kernel not in self._functions:
                self._functions[kernel] = self.driver.cuModuleGetFunction(
                    self._module, kernel.encode()
                )
            values = [
                np.array(addresses[a.number], np.uint64)
                if isinstance(a, Buffer)
                else np.array(a, np.float32 if isinstance(a, float) else np.int32)
                for a in arguments
            ]
            pointers = np.array([value.ctypes.data for value in values], np.uint64)
            setup = self._functions[kernel], *grid, block, 1, 1, 0
            bound.append(BoundLaunch(setup, pointers.ctypes.data, [pointers, *values]))
        return bound

    def launch(self, bound: Sequence[BoundLaunch], stream: int) -> None:
        launch_kernel = self.driver.cuLaunchKernel
        for setup, parameters, _ in bound:
            launch_kernel(*setup, stream, parameters, 0)


_LOCK = threading.Lock()


def shared_gpu() -> Gpu:
    """The process's one Gpu, which lasts as long as the plugins that are registered with it."""
    with _LOCK:
        return _open_gpu()


@cache
def _open_gpu() -> Gpu:
    return Gpu(_library("driver"))
