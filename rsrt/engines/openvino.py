"""OpenVINO on the CPU."""

import queue
import sys
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from typing import Any

from rsrt.engines.base import Graph, PerCallCount
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, one_line
from rsrt.utils.install_hints import install_command

_CONVERTER = "openvino.tools.ovc"


@cache
def _core() -> Any:
    # Importing its model converter sends usage statistics. It does without, if that import fails.
    blocked = sys.modules.setdefault(_CONVERTER, None) is None  # type: ignore[arg-type]
    try:
        import openvino
    except ImportError as error:
        raise EngineError("OpenVINO is not installed") from error
    finally:
        if blocked:
            del sys.modules[_CONVERTER]
    return openvino.Core()


class OpenVinoEngine:
    name, on_gpu = "openvino", False

    @staticmethod
    def remedy() -> str:
        return install_command("openvino")

    @staticmethod
    def installed() -> bool:
        return find_spec("openvino") is not None

    @staticmethod
    def probe() -> str:
        return (
            f"OpenVINO {_core().get_versions('CPU')['CPU'].build_number.split('-')[0]} on the CPU"
        )

    def __init__(self, graph: Graph, threads: int) -> None:
        core = _core()

        def start(calls: int) -> tuple[Any, queue.SimpleQueue[Any]]:
            settings = {
                "INFERENCE_PRECISION_HINT": "f32",  # its default, bfloat16, would move boxes
                "INFERENCE_NUM_THREADS": threads,
                "NUM_STREAMS": calls,
                "ENABLE_CPU_PINNING": False,
            }
            return core.compile_model(
                core.read_model(graph.standard), "CPU", settings
            ), queue.SimpleQueue()

        self._models = PerCallCount(start, threads)

    def warm(self, intra_op: bool) -> None:
        self._models.get(intra_op)

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        try:
            model, idle = self._models.get(intra_op)
            try:
                request = idle.get_nowait()
            except queue.Empty:
                request = model.create_infer_request()
            outputs = request.infer(dict(inputs), share_inputs=True)
        except RuntimeError as error:
            raise EngineError(f"OpenVINO failed: {one_line(error)}") from error
        idle.put(request)
        return {name: array for port, array in outputs.items() for name in port.get_names()}
