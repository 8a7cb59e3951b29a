"""What runs on the workers. Each task takes one thread, and a worker runs several at once."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.scene_search import Ensemble, Search
from rsrt.runtime.pipeline.tile_search import sweep_model
from rsrt.runtime.preprocess.view import View
from rsrt.runtime.results.result import Result
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, RsrtError


@dataclass(frozen=True)
class Setup:
    """What a worker needs to load the client's detector."""

    models: tuple[str | Path, ...]
    engine: str
    checksums: tuple[str, ...]


_loaded: dict[Setup, Ensemble] = {}
_loading = threading.Lock()


def _ensemble(setup: Setup) -> Ensemble:
    with _loading:
        if setup not in _loaded:
            ensemble = Ensemble.load(setup.models, setup.engine, threads=1)
            if tuple(bundle.checksum for bundle in ensemble.bundles) != setup.checksums:
                raise EngineError("a worker's models differ; give all the same rsrt")
            _loaded.clear()
            _loaded[setup] = ensemble
        return _loaded[setup]


def detect_scene(setup: Setup, source: SceneSource, search: Search) -> Result:
    return _ensemble(setup).detect(source, search)


def search_tiles(
    setup: Setup,
    checksum: str,
    source: SceneSource,
    reduction: tuple[float, float],
    tiles: Array,
) -> tuple[list[tuple[int, Detections | None]], list[str]]:
    """What is in `tiles`, and the engines that ran."""
    ensemble = _ensemble(setup)
    model = ensemble.model(ensemble.bundles[setup.checksums.index(checksum)])
    with source.open() as scene:
        view = View(scene, reduction, model.spec.bands, model.spec.light)
        found = list(sweep_model(model, view, tiles, 1))
    return found, [engine.name for engine in model.engines]


def attempt(task: Callable[..., Any], *arguments: Any) -> Any:
    """The outcome of `task`, or its error without the chain of causes, which may not unpickle."""
    try:
        return task(*arguments)
    except RsrtError as error:
        return type(error)(str(error))
