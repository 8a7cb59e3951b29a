"""Finds airports, aircraft, vehicles, ships, storage tanks and bridges in overhead scenes.

    detector = rsrt.load("hemcnn")
    result = detector.detect("scene.tif")
    result.save("airports.geojson")

The names in `__all__` are the public interface. The modules beneath them are not.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsrt.utils.errors import (
    EngineError,
    ModelError,
    OutputError,
    RsrtError,
    SceneError,
    UsageError,
)
from rsrt.utils.install_hints import explain_broken_install

if TYPE_CHECKING:
    from rsrt.runtime.analysis.change import compare
    from rsrt.runtime.analysis.counts import count
    from rsrt.runtime.api import Detector, load
    from rsrt.runtime.ops.cff import circle_frequency
    from rsrt.runtime.ops.lsd import line_segments
    from rsrt.runtime.ops.runways import airport_regions
    from rsrt.runtime.results.result import Result, save_layer

__version__ = "0.1.0"
__all__ = [
    "Detector",
    "EngineError",
    "ModelError",
    "OutputError",
    "Result",
    "RsrtError",
    "SceneError",
    "UsageError",
    "airport_regions",
    "circle_frequency",
    "compare",
    "count",
    "line_segments",
    "load",
    "save_layer",
]

logging.getLogger("rsrt").addHandler(logging.NullHandler())  # embedded, rsrt prints nothing

# Imported on first use, so that `rsrt --help` does not wait for GDAL and OpenCV.
_HOMES = {
    "Detector": "api",
    "load": "api",
    "count": "analysis.counts",
    "compare": "analysis.change",
    "Result": "results.result",
    "save_layer": "results.result",
    "airport_regions": "ops.runways",
    "circle_frequency": "ops.cff",
    "line_segments": "ops.lsd",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsrt' has no attribute {name!r}")
    try:
        return getattr(import_module(f"rsrt.runtime.{_HOMES[name]}"), name)
    except (ImportError, AttributeError) as error:
        if explanation := explain_broken_install(error):
            raise ImportError(explanation, name=error.name) from error
        raise
