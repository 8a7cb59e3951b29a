"""ONNX Runtime, on the CPU or through its CUDA provider."""

import io
import os
import platform
import sys
import threading
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

from rsrt.engines.base import Graph, PerCallCount
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, one_line
from rsrt.utils.install_hints import replace_command

CPU, CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
BUILDS = ("onnxruntime", "onnxruntime-gpu")  # both install the same module

# The smallest model there is, y = Relu(x), for finding out whether a provider starts.
_PROBE = bytes.fromhex(
    "08083a330a0c0a0178120179220452656c751201705a0f0a0178120a0a08080112040a020801"
    "620f0a0179120a0a08080112040a02080142021012"
)

# That provider cannot dequantise INT32 biases, and would send the work to the CPU. With this, the
# weights and biases of an INT8 graph become plain constants as it loads.
CUDA_SETTINGS = {"session.disable_quant_qdq": "1"}

_IMPORTING = threading.Lock()


def gpu_build_exists() -> bool:
    """Whether pip can install it here. JetPack 6, with Python 3.10, is where it cannot."""
    return platform.machine() != "aarch64" or sys.version_info >= (3, 12)


def _onnxruntime() -> Any:
    try:
        with _IMPORTING:
            if "onnxruntime" not in sys.modules:  # else its settings are the host program's
                _import_quietly()
        import onnxruntime

        onnxruntime.get_available_providers()
    except (ImportError, AttributeError) as error:  # removing one of two builds leaves a husk
        raise EngineError(f"ONNX Runtime does not load: {one_line(error)}") from error
    return onnxruntime


def _import_quietly() -> None:
    """Otherwise it stores a device ID and uploads telemetry. It reads the variable on import."""
    chosen = "ORT_DISABLE_TELEMETRY" in os.environ
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    finally:
        if not chosen:
            del os.environ["ORT_DISABLE_TELEMETRY"]
    onnxruntime.disable_telemetry_events()  # those of Windows, which ignore the variable
    onnxruntime.set_default_logger_severity(4)  # failures arrive as exceptions


def _start(model: bytes, provider: str, threads: int, settings: Mapping[str, str]) -> Any:
    onnxruntime = _onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = False  # each concurrent run would hold a whole plan of its own
    # Spin between the nodes of a run, but leave the cores to reading once it is over.
    for name, value in {"session.force_spinning_stop": "1", **settings}.items():
        options.add_session_config_entry(name, value)
    providers = [(provider, {"use_tf32": "0"} if provider == CUDA else {})]  # FP32 means FP32
    try:
        session = onnxruntime.InferenceSession(model, options, providers, enable_fallback=False)
    except Exception as error:  # its errors share no narrower base
        raise EngineError(f"ONNX Runtime cannot load the graph: {one_line(error)}") from error
    if provider not in session.get_providers():  # it falls back to the CPU without a word
        raise EngineError(f"ONNX Runtime's {provider} did not start: no GPU, CUDA or cuDNN")
    return session


def _run(session: Any, inputs: Mapping[str, Array]) -> dict[str, Array]:
    try:
        outputs = session.run(None, inputs)
    except Exception as error:
        raise EngineError(f"ONNX Runtime failed: {one_line(error)}") from error
    return {info.name: out for info, out in zip(session.get_outputs(), outputs, strict=True)}


class CpuEngine:
    name, on_gpu = "ort", False

    @staticmethod
    def remedy() -> str:
        return replace_command(BUILDS, "onnxruntime")

    @staticmethod
    def installed() -> bool:
        return True

    @staticmethod
    def probe() -> str:
        _start(_PROBE, CPU, 1, {})
        return f"ONNX Runtime {_onnxruntime().__version__} on the CPU"

    def __init__(self, graph: Graph, threads: int) -> None:
        _onnxruntime()

        def start(calls: int) -> Any:
            # Its count includes one caller. The others are a pool that all calls share, and that
            # must not spin while those callers need the cores.
            spinning = {"session.intra_op.allow_spinning": "0"} if calls > 1 else {}
            return _start(graph.standard, CPU, threads - calls + 1, spinning)

        self._sessions = PerCallCount(start, threads)

    def warm(self, intra_op: bool) -> None:
        self._sessions.get(intra_op)

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        return _run(self._sessions.get(intra_op), inputs)


class CudaEngine:
    name, on_gpu = "cuda", True

    @staticmethod
    def remedy() -> str:
        if not gpu_build_exists():
            return f"{BUILDS[1]} has no wheel for this Python on Arm; use --engine trt"
        return f"with an NVIDIA GPU: {replace_command(BUILDS, 'onnxruntime-gpu[cuda,cudnn]')}"

    @staticmethod
    def installed() -> bool:
        return CUDA in _onnxruntime().get_available_providers()

    @classmethod
    def probe(cls) -> str:
        cls(Graph(_PROBE, _PROBE, ""), 1)
        return f"ONNX Runtime {_onnxruntime().__version__} with CUDA"

    def __init__(self, graph: Graph, threads: int) -> None:
        if not self.installed():
            raise EngineError("this build of ONNX Runtime has no CUDA provider")
        if preload := getattr(_onnxruntime(), "preload_dlls", None):  # finds pip's CUDA and cuDNN
            with redirect_stdout(io.StringIO()):
                preload()
        self._session = _start(graph.standard, CUDA, threads, CUDA_SETTINGS)

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        return _run(self._session, inputs)
