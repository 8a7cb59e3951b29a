"""Running a TensorRT plan."""

import queue
import weakref
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from rsrt.engines.base import BATCH, GPU_CALLS, Graph
from rsrt.engines.trt import plugins
from rsrt.engines.trt.build import build_plan, failure, log, shared_logger
from rsrt.engines.trt.callbacks import checked_callbacks
from rsrt.engines.trt.cuda import Gpu, shared_gpu
from rsrt.engines.trt.launches import aligned_offsets
from rsrt.engines.trt.plan_cache import PlanCache
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, one_line
from rsrt.utils.install_hints import install_command

OLDEST = (10, 3)
JETSON = Path("/etc/nv_tegra_release")
_BUILDING = (
    "building a TensorRT plan for %s, once; this can take minutes, "
    "and `rsrt export --format trt` does it ahead of time"
)


def _tensorrt() -> Any:
    try:
        trt = import_module("tensorrt")
    except (ImportError, OSError) as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "tensorrt"
        reason = "is not installed" if missing else f"does not load: {one_line(error)}"
        raise EngineError(f"TensorRT {reason}") from error
    if tuple(map(int, trt.__version__.split(".")[:2])) < OLDEST:
        raise EngineError(f"TensorRT {trt.__version__} is too old; 10.3 or newer is needed")
    return trt


class TensorRtEngine:
    name, on_gpu = "trt", True

    @staticmethod
    def remedy() -> str:
        if JETSON.exists():
            return (
                "install JetPack 6.1 or later, and in an environment made with "
                f"--system-site-packages: {install_command('jetson')}"
            )
        return f"with an NVIDIA GPU: {install_command('trt')}"

    @staticmethod
    def installed() -> bool:
        return find_spec("tensorrt") is not None

    @staticmethod
    def probe() -> str:
        return f"TensorRT {_tensorrt().__version__} on {shared_gpu().name}"

    def __init__(self, graph: Graph, threads: int) -> None:
        trt, gpu, cache = _tensorrt(), shared_gpu(), plan_cache(graph)
        self._gpu, self._contexts = gpu, queue.SimpleQueue[_ExecutionContext]()
        plugins.register_plugins(trt)
        with gpu.current(), ExitStack() as resources:
            # Each TensorRT object must outlive those made from it, so they go in reverse order.
            alive = [runtime := trt.Runtime(shared_logger(trt))]
            resources.callback(_release_in_reverse, alive)
            new_plan = None
            if not _load(runtime, cache.load(), alive):
                if rejection := cache.rejection():
                    raise EngineError(rejection)
                log.info(_BUILDING, gpu.name)
                if not _load(runtime, new_plan := build_plan(trt, graph.plugin), alive):
                    raise failure(trt, "load the engine that it built")
            for _ in range(GPU_CALLS):
                self._contexts.put(context := _ExecutionContext(trt, alive[1], gpu, resources))
            if new_plan:
                self._verify(graph, context.blanks, cache)
                cache.store(new_plan)
            self.close = weakref.finalize(self, _free, gpu, resources.pop_all())

    def _verify(self, graph: Graph, blanks: Mapping[str, Array], cache: PlanCache) -> None:
        from rsrt.engines.trt.verification import find_fault

        if fault := find_fault(graph, self.run, blanks):
            cache.reject(reason := f"TensorRT built a plan that disagrees with the CPU: {fault}")
            raise EngineError(cache.rejection() or reason)

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        context = self._contexts.get()
        try:
            with self._gpu.current():
                return context.run(inputs)
        finally:
            self._contexts.put(context)


class _ExecutionContext:
    """An execution context with its own stream and buffers, all allocated once.

    A plan takes one tile, whose chips are batch enough for a GPU, so a lone frame pays for no
    padding. A batch goes up in one copy, the plan is enqueued for each tile without waiting, and
    all their outputs come back in another.
    """

    def __init__(self, trt: Any, engine: Any, gpu: Gpu, resources: ExitStack) -> None:
        self._trt, self._driver = trt, gpu.driver
        self._stream = gpu.stream(resources)
        with checked_callbacks():
            self._context = engine.create_execution_context()
        if self._context is None:
            raise failure(trt, "create an execution context")
        resources.callback(delattr, self, "_context")
        sides: tuple[dict[str, Any], ...] = {}, {}
        for name in map(engine.get_tensor_name, range(engine.num_io_tensors)):
            dtype = plugins.dtype_of(engine.get_tensor_dtype(name))
            side = sides[engine.get_tensor_mode(name) != trt.TensorIOMode.INPUT]
            side[name] = np.dtype((dtype, tuple(engine.get_tensor_shape(name))))
        self._inputs, self._outputs = (
            gpu.mirrored([BATCH], _record(own), resources) for own in sides
        )

    @property
    def blanks(self) -> dict[str, Array]:
        """Inputs for one tile."""
        return {name: np.zeros_like(self._inputs[0][name][0]) for name in _fields(self._inputs[0])}

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        driver, stream = self._driver, self._stream
        (given, given_at), (made, made_at) = self._inputs, self._outputs
        for name in _fields(given):
            tiles = inputs[name].reshape(-1, *given[name].shape[1:])
            given[name][: (count := len(tiles))] = tiles
        try:
            driver.cuMemcpyHtoDAsync(given_at, given.ctypes.data, given[:count].nbytes, stream)
            with checked_callbacks():
                for tile in range(count):
                    self._enqueue(tile)
            driver.cuMemcpyDtoHAsync(made.ctypes.data, made_at, made[:count].nbytes, stream)
        finally:
            driver.cuStreamSynchronize(stream)  # after a failure too: the buffers will be reused
        return {name: np.concatenate(made[name][:count]) for name in _fields(made)}

    def _enqueue(self, tile: int) -> None:
        for host, device in (self._inputs, self._outputs):
            for name, (_, offset) in _fields(host).items():
                address = device + tile * host.itemsize + offset
                if not self._context.set_tensor_address(name, address):
                    raise failure(self._trt, f"bind {name}")
        if not self._context.execute_async_v3(int(self._stream)):
            raise failure(self._trt, "run the engine")


def _record(tensors: Mapping[str, np.dtype[Any]]) -> np.dtype[Any]:
    """One tile's `tensors`, side by side."""
    *offsets, size = aligned_offsets(own.itemsize for own in tensors.values())
    layout: Any = {"names": list(tensors), "formats": list(tensors.values()), "offsets": offsets}
    return np.dtype(layout | {"itemsize": size})


def _fields(records: Array) -> Mapping[str, Any]:
    return records.dtype.fields or {}


def plan_cache(graph: Graph) -> PlanCache:
    """Where the plan of `graph` for this GPU is, or will be."""
    return PlanCache(graph.key, _tensorrt().__version__, shared_gpu().name)


def _load(runtime: Any, plan: bytes | None, alive: list[Any]) -> bool:
    """Add the engine in `plan` to `alive`, if TensorRT takes it."""
    with checked_callbacks():
        if plan and (engine := runtime.deserialize_cuda_engine(plan)) is not None:
            alive.append(engine)
            return True
    return False


def _release_in_reverse(objects: list[Any]) -> None:
    while objects:
        objects.pop()


def _free(gpu: Gpu, resources: ExitStack) -> None:
    with suppress(EngineError), gpu.current():  # at exit, the driver may have gone first
        resources.close()
