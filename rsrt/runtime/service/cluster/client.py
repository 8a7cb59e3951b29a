"""Handing out scenes and tiles, and gathering what comes back."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rsrt.engines import check_engine
from rsrt.runtime.bundles.catalog import bundled_names
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.io.files.remote import is_url
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.journal import Journal
from rsrt.runtime.pipeline.model_search import Progress
from rsrt.runtime.pipeline.scene_search import Ensemble, Search
from rsrt.runtime.pipeline.tile_search import Findings
from rsrt.runtime.preprocess.view import View
from rsrt.runtime.results.result import Result
from rsrt.runtime.service.cluster.worker import Setup, attempt, detect_scene, search_tiles
from rsrt.runtime.service.freshness import content_key
from rsrt.runtime.service.listing import parts_of
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, RsrtError, SceneError, one_line
from rsrt.utils.install_hints import install_command

try:
    import distributed
except ModuleNotFoundError as missing:
    raise EngineError(f"--cluster needs Dask; run: {install_command('cluster')}") from missing

CONNECT_TIMEOUT, PATIENCE = 10.0, 60.0  # seconds: for the scheduler, and with no worker at all
LOCAL_WORKERS = 4  # at most; further cores become their threads
TASKS_PER_THREAD = 4  # that a scene is cut into, so that a slow or lost worker costs little
REMOTE_BYTES = 2**28  # what a scene at a URL is reckoned at


class Cluster:
    def __init__(self, client: Any, planner: Ensemble, setup: Setup) -> None:
        self._client, self.ensemble, self._setup = client, planner, setup

    def results(
        self, sources: Sequence[SceneSource], search: Search, journal: Journal | None = None
    ) -> Iterator[tuple[SceneSource, Callable[[Progress], Result]]]:
        """Each scene in order, with a function that waits for its result.

        A scene that is more than one worker's share of the batch is spread by tiles, unless
        every worker would have to decode it from the top.
        """
        threads = self._threads()
        sources = [replace(source, folder=str(Path.cwd())) for source in sources]
        sizes = [_file_size(source) for source in sources]
        whole = [
            bool(search.deadline) or size * threads <= sum(sizes) or _is_sequential(source)
            for source, size in zip(sources, sizes, strict=True)
        ]
        futures = {
            n: self._submit(detect_scene, source, search)
            for n, source in enumerate(sources)
            if whole[n]
        }
        for n, source in enumerate(sources):
            if whole[n]:
                yield source, partial(self._collect, source, futures.pop(n))
            else:
                yield source, partial(self._spread, source, search, journal)

    def _collect(self, source: SceneSource, future: Any, progress: Progress) -> Result:
        try:
            return self._wait(future)
        except distributed.KilledWorker as error:
            raise SceneError(f"{source.name}: it brought down each worker that tried") from error

    def _spread(
        self, source: SceneSource, search: Search, journal: Journal | None, progress: Progress
    ) -> Result:
        engines: list[str] = []

        def search_there(model: Model, view: View, tiles: Array, ranked: bool) -> Findings:
            count = min(len(tiles), TASKS_PER_THREAD * self._threads())
            shares = np.array_split(np.arange(len(tiles)), count) if count else []
            common = model.checksum, source, view.reduction
            futures = [self._submit(search_tiles, *common, tiles[own]) for own in shares]
            for share, future in zip(shares, futures, strict=True):
                try:
                    found, names = self._wait(future)
                except distributed.KilledWorker as error:
                    raise SceneError("it brought down each worker that tried") from error
                except SceneError as error:  # it will be named again on the way out
                    raise SceneError(str(error).removeprefix(f"{source.name}: ")) from error
                engines.extend(names)
                yield from ((int(share[index]), own) for index, own in found)

        searcher = journal.around(search_there, content_key(source)) if journal else search_there
        result = self.ensemble.detect(source, search, progress, searcher)
        result.engine = "+".join(dict.fromkeys(engines)) or result.engine
        return result

    def _submit(self, task: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(attempt, task, self._setup, *arguments, pure=False)

    def _wait(self, future: Any) -> Any:
        """Dask gives a lost worker's tasks to the others, and would wait for ever for one."""
        while True:
            try:
                outcome = future.result(timeout=2)
                if isinstance(outcome, RsrtError):
                    raise outcome
                return outcome
            except (TimeoutError, distributed.TimeoutError):
                self._threads()
            except (distributed.CancelledError, OSError) as error:
                raise EngineError(f"the cluster was lost: {one_line(error)}") from error
            except ImportError as error:
                raise EngineError(f"a worker cannot run rsrt: {one_line(error)}") from error

    def _threads(self) -> int:
        """Of all workers, once there is one."""
        give_up = time.monotonic() + PATIENCE
        while time.monotonic() < give_up:
            try:
                if threads := sum(self._client.nthreads().values()):
                    return threads
            except (OSError, AttributeError, RuntimeError) as error:
                raise EngineError(f"the cluster was lost: {one_line(error)}") from error
            time.sleep(0.2)
        raise EngineError(f"the cluster has had no worker for {PATIENCE:g} s; start `dask worker`")


@contextmanager
def connect(
    address: str, models: Sequence[str], engine: str, threads: int | None
) -> Iterator[Cluster]:
    """The cluster whose scheduler is at `address`, or one started here if that is `local`."""
    try:
        check_engine(own := engine)
    except EngineError:
        if address == "local":
            raise
        own = "auto"  # the client only plans, and may lack the workers' GPU
    planner = Ensemble.load(models, own, threads)
    places = (own if own in ("auto", *bundled_names()) else Path(own).absolute() for own in models)
    setup = Setup(tuple(places), engine, tuple(bundle.checksum for bundle in planner.bundles))
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures arrive as exceptions
    with ExitStack() as stack:
        scheduler: Any = address
        if address == "local":
            scheduler = stack.enter_context(_local_cluster(planner.threads))
        try:
            client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise EngineError(f"no Dask scheduler at {address}: {one_line(error)}") from error
        stack.callback(client.close)
        yield Cluster(client, planner, setup)


def _local_cluster(threads: int) -> Any:
    workers = min(threads, LOCAL_WORKERS)
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads // workers,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _file_size(source: SceneSource) -> int:
    if source.members:
        return sum(map(_file_size, source.members))
    if is_url(source.content):
        return REMOTE_BYTES
    parts = parts_of(Path(source.name))
    return sum(part.stat().st_size for part in parts if os.path.isfile(part))  # noqa: PTH113


def _is_sequential(source: SceneSource) -> bool:
    with suppress(SceneError), source.open() as scene:  # a failure is met again, and named then
        return scene.raster.sequential
    return False
