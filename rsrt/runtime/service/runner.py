"""What runs the scenes of a batch: this process, or a cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Protocol, TypeAlias

from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.journal import Journal
from rsrt.runtime.pipeline.model_search import Progress, search_here
from rsrt.runtime.pipeline.scene_search import Ensemble, Search
from rsrt.runtime.results.result import Result
from rsrt.runtime.service.freshness import content_key

# Each scene in order, with a function that gives its result.
Pending: TypeAlias = Iterator[tuple[SceneSource, Callable[[Progress], Result]]]


class Runner(Protocol):
    ensemble: Ensemble

    def results(
        self, sources: Sequence[SceneSource], search: Search, journal: Journal | None = None
    ) -> Pending: ...


class Local:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble

    def results(
        self, sources: Sequence[SceneSource], search: Search, journal: Journal | None = None
    ) -> Pending:
        here = search_here(self.ensemble.threads)
        for source in sources:
            searcher = journal.around(here, content_key(source)) if journal else None
            yield source, partial(self.ensemble.detect, source, search, searcher=searcher)


@contextmanager
def open_runner(
    models: Sequence[str], engine: str, threads: int | None, cluster: str | None
) -> Iterator[Runner]:
    if cluster is None:
        yield Local(Ensemble.load(models, engine, threads))
        return
    from rsrt.runtime.service.cluster.client import connect

    with connect(cluster, models, engine, threads) as connected:
        yield connected
