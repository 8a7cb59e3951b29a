"""Ways to run a graph."""

import logging

from rsrt.engines.base import Engine, EngineClass, Graph
from rsrt.utils.errors import EngineError
from rsrt.utils.registry import Registry

# In the order that `auto` tries them.
ENGINES: Registry[EngineClass] = Registry(
    "engine",
    trt="rsrt.engines.trt.engine:TensorRtEngine",
    cuda="rsrt.engines.ort:CudaEngine",
    ort="rsrt.engines.ort:CpuEngine",
    openvino="rsrt.engines.openvino:OpenVinoEngine",
)


def check_engine(name: str) -> None:
    """An EngineError, with the way out, unless the engine `name` can work here."""
    if name != "auto":
        try:
            ENGINES[name].probe()
        except EngineError as error:
            raise EngineError(f"{name} cannot run: {error}; {ENGINES[name].remedy()}") from error


def open_engine(name: str, graph: Graph, threads: int) -> Engine:
    """The engine `name` for `graph`. Only `auto` falls back: to the next, until one works."""
    if name != "auto":
        return ENGINES[name](graph, threads)
    for candidate in ENGINES:
        kind = ENGINES[candidate]
        try:
            if kind.installed():
                return kind(graph, threads)
        except EngineError as error:
            logging.getLogger("rsrt").warning("passing over %s: %s", candidate, error)
    raise EngineError("no engine works; run `rsrt doctor`")
