"""A stand-in for the CUDA driver and for TensorRT's runtime, neither of which runs without a GPU.

It checks rsrt's side of the conversation: that each call fits the real bindings' signature, comes
with a context current, and that what is allocated is freed. It shows nothing of what a GPU does.
"""

import ctypes
import inspect
import threading
from enum import IntEnum
from types import SimpleNamespace

import numpy as np
from cuda.bindings import driver as real

OK = real.CUresult.CUDA_SUCCESS


class Driver:
    CUdevice_attribute, CUstream_flags = real.CUdevice_attribute, real.CUstream_flags

    def __init__(self):
        self.live, self.calls, self.launches, self.failing = {}, [], [], None
        self.local = threading.local()

    def __getattr__(self, name):
        def call(*arguments):
            inspect.signature(getattr(real, name)).bind(*arguments)
            if not name.startswith(("cuInit", "cuDevice", "cuCtxPush")):
                assert getattr(self.local, "depth", 0), f"{name} with no context"
            self.calls.append(name)
            if name == self.failing:
                return (real.CUresult.CUDA_ERROR_OUT_OF_MEMORY, None)
            result = getattr(Driver, f"_{name}", lambda *_: None)(self, *arguments)
            return (OK,) if result is None else (OK, result)

        return call

    def _cuDeviceGet(self, ordinal):
        return real.CUdevice(ordinal)

    def _cuDeviceGetAttribute(self, attribute, device):
        return 8 if attribute.name.endswith("MAJOR") else 7

    def _cuDeviceGetName(self, length, device):
        return b"Orin\0".ljust(length)

    def _cuCtxPushCurrent(self, context):
        self.local.depth = getattr(self.local, "depth", 0) + 1

    def _cuCtxPopCurrent(self):
        self.local.depth -= 1

    def _cuModuleLoadData(self, address):
        assert ctypes.string_at(address, 4) == b"\x7fELF"

    def _cuModuleGetFunction(self, module, name):
        return name.decode()

    def _cuLaunchKernel(self, function, *rest):
        count = self.parameter_counts[function]
        pointers = (ctypes.c_uint64 * count).from_address(rest[-2])
        self.launches.append(
            (function, rest[:3], rest[3], [ctypes.string_at(p, 4) for p in pointers])
        )

    def _cuMemAlloc(self, size=1, flags=0):
        memory = np.zeros(size, np.uint8)
        self.live[memory.ctypes.data] = memory
        return memory.ctypes.data

    def _cuStreamCreate(self, flags):
        return real.CUstream(self._cuMemAlloc())

    def _cuMemFree(self, address):
        del self.live[int(address)]

    def _cuMemcpyHtoDAsync(self, target, source, size, stream):
        assert len(self.live[target]) == len(self.live[source]) >= size
        self.live[target][:size] = self.live[source][:size]

    _cuMemHostAlloc, _cuMemcpyDtoHAsync = _cuMemAlloc, _cuMemcpyHtoDAsync
    _cuMemFreeHost = _cuStreamDestroy = _cuMemFree


class BuilderConfig:
    def __init__(self):
        self.flags = {"TF32"}
        self.clear_flag = self.flags.remove


class TensorRt:
    """Builds and runs one network, y = `factor` x. `while_building` is given the logger."""

    __version__ = "10.3.0"
    TensorIOMode = SimpleNamespace(INPUT="x")
    NetworkDefinitionCreationFlag = SimpleNamespace(STRONGLY_TYPED=1)
    BuilderFlag = SimpleNamespace(TF32="TF32")

    class ILogger:
        Severity = IntEnum("Severity", "INTERNAL_ERROR ERROR WARNING INFO", start=0)

    def __init__(self, driver):
        self.driver, self.builds, self.succeeds, self.factor = driver, 0, True, 2
        self.plan, self.while_building = memoryview(b"plan"), lambda logger: None

    def Builder(self, logger):
        def build(network, config):
            assert network == 2  # the flag is a bit's position
            self.builds, self.flags = self.builds + 1, config.flags
            self.while_building(logger)
            return self.plan

        return SimpleNamespace(
            create_network=lambda flags: flags,
            create_builder_config=BuilderConfig,
            build_serialized_network=build,
        )

    def OnnxParser(self, network, logger):
        return SimpleNamespace(
            parse=b"plugin".__eq__, num_errors=1, get_error=lambda n: "no such node"
        )

    def Runtime(self, logger):
        engine = SimpleNamespace(
            num_io_tensors=2,
            get_tensor_name="xy".__getitem__,
            get_tensor_mode=str,
            get_tensor_shape=lambda name: (2, 3),
            get_tensor_dtype=lambda name: SimpleNamespace(name="FLOAT"),
            create_execution_context=self._context,
        )
        return SimpleNamespace(deserialize_cuda_engine={b"plan": engine}.get)

    def _context(self):
        tensors = {}

        def bind(name, address):
            start = max(own for own in self.driver.live if own <= address)
            assert (address - start) % 256 == 0
            tensors[name] = self.driver.live[start][address - start :][:24].view(np.float32)
            return True

        def execute(stream):
            tensors["y"][:] = self.factor * tensors["x"]
            return self.succeeds

        return SimpleNamespace(set_tensor_address=bind, execute_async_v3=execute)
