"""The models that may run on a scene: loading them, choosing among them and running them."""

import math
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsrt.engines import check_engine
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.bundles.catalog import AUTOMATIC, find_bundle, named_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import grown
from rsrt.runtime.pipeline.model_search import (
    Progress,
    Searcher,
    run_pass,
    search_here,
    shared_views,
    warm,
)
from rsrt.runtime.pipeline.plan import Plan
from rsrt.runtime.pipeline.prefilters import HELPERS, PREFILTERS
from rsrt.runtime.pipeline.prefilters.base import Request
from rsrt.runtime.pipeline.prefilters.planning import plan_tiles
from rsrt.runtime.pipeline.suitability import limits, objection, other_sensor, unresolved
from rsrt.runtime.preprocess.view import View, overview_of
from rsrt.runtime.results.model_pass import LeftOut, Pass
from rsrt.runtime.results.result import Result
from rsrt.runtime.timing import Deadline
from rsrt.runtime.workers import usable_threads, workers
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError, SceneError, UsageError

if TYPE_CHECKING:
    from rsrt.runtime.io.aoi import Area
    from rsrt.runtime.io.aoi_mask import AoiMask

SURVEY_SHARE = 0.5  # of the time to a deadline, that choosing tiles may take


@dataclass(frozen=True)
class Search:
    """What a user asks of each scene."""

    min_score: float | None = None
    prefilter: str = "auto"
    deadline: float | None = None  # seconds
    pictures: bool = False  # the result will be drawn, so it keeps what is decoded for that
    area: "Area | None" = None  # of interest
    classes: Sequence[str] | None = None  # the only ones that are wanted

    def __post_init__(self) -> None:
        if self.min_score is not None and not 0 <= self.min_score <= 1:
            raise UsageError(f"--min-score must be from 0 to 1, not {self.min_score}")
        if self.prefilter != "auto":
            PREFILTERS.check(self.prefilter)
        if self.deadline is not None and not 0 < self.deadline < math.inf:
            raise UsageError(f"--deadline is seconds and must be above zero, not {self.deadline}")

    def within(self, aoi: Any) -> "Search":
        """Kept to the area that `aoi` gives, if it is not None."""
        if aoi is None:
            return self
        from rsrt.runtime.io.aoi import Area

        return replace(self, area=Area.of(aoi))


class Ensemble:
    """Safe to share between threads."""

    def __init__(
        self,
        bundles: Sequence[Bundle],
        start: Callable[[Bundle], Model],
        threads: int,
        automatic: Collection[str] = (),
    ) -> None:
        """`automatic` has the checksums of those that run only where they suit a scene."""
        for spec in (bundle.spec for bundle in bundles):
            if spec.prefilter not in PREFILTERS:
                raise ModelError(f"{spec.name}'s prefilter {spec.prefilter!r} needs a newer rsrt")
        self.bundles, self.threads = bundles, threads
        self.classes = tuple(dict.fromkeys(name for b in bundles for name in b.spec.classes))
        self._start, self._automatic = start, automatic
        self._models: dict[str, Model] = {}
        self._lock = threading.Lock()
        self.model(bundles[0])  # an engine that cannot run should fail here; the rest can wait

    @classmethod
    def load(cls, models: Sequence[str | Path], engine: str, threads: int | None) -> "Ensemble":
        check_engine(engine)
        usable = usable_threads(threads)
        named = {b.checksum: b for b in (named_bundle(own) for own in models if own != "auto")}
        offered = {b.checksum: b for b in map(find_bundle, AUTOMATIC if "auto" in models else ())}
        if not (bundles := list((offered | named).values())):
            raise UsageError("name a model, or auto")
        automatic = offered.keys() - named.keys()
        return cls(bundles, lambda b: Model.open(b, engine, usable), usable, automatic)

    def needed(self, classes: Sequence[str] | None) -> list[Bundle]:
        """The bundles that find any of `classes`, or all for None."""
        if classes is None:
            return list(self.bundles)
        if unknown := [name for name in classes or [""] if name not in self.classes]:
            raise UsageError(
                f"no model finds {unknown[0]!r}; choose from {', '.join(self.classes)}"
            )
        return [own for own in self.bundles if not set(classes).isdisjoint(own.spec.classes)]

    def model(self, bundle: Bundle) -> Model:
        with self._lock:
            if bundle.checksum not in self._models:
                self._models[bundle.checksum] = self._start(bundle)
            return self._models[bundle.checksum]

    def detect(
        self,
        source: SceneSource,
        search: Search,
        progress: Progress | None = None,
        searcher: Searcher | None = None,
    ) -> Result:
        """`searcher` may take the tiles elsewhere."""
        warms = searcher is None and self.threads > 1
        deadline, searcher = Deadline.after(search.deadline), searcher or search_here(self.threads)
        if all(bundle.spec.sensor == "sar" for bundle in self.bundles):
            source = source.as_radar()
        with source.open() as scene:
            with scene.stopwatch.stage("total"), workers(1) as meanwhile:
                aoi_mask = search.area.on(scene) if search.area else None
                chosen, left_out = self._choose(scene, search.classes)
                began = time.monotonic()
                models = [self.model(bundle) for bundle in chosen]
                if search.prefilter in HELPERS:
                    self._bundled(HELPERS[search.prefilter])
                deadline = deadline.later(time.monotonic() - began)  # plans may have been built
                # All views exist before any is read, so that one decoding serves them all.
                order = sorted(range(len(models)), key=lambda n: models[n].spec.gsd or 0)
                specs = [models[n].spec for n in order]
                views = dict(zip(order, shared_views(specs, scene), strict=True))
                for n in order if warms else ():
                    meanwhile(warm, models[n], views[n][0], self.threads)
                if search.pictures and scene.raster.compressed:
                    _expect_pictures(scene, whole=aoi_mask is None)
                    source = replace(source, kept=scene)
                # The finest can work while the file is decoded. Against a deadline it goes last.
                turns = zip(
                    order[:: -1 if deadline else 1], deadline.split(len(order)), strict=True
                )
                passes = {
                    n: self._run(models[n], views[n], aoi_mask, search, searcher, due, progress)
                    for n, due in turns
                }
            engines = [engine.name for model in models for engine in model.engines]
            in_order = [passes[n].only(search.classes) for n in sorted(passes)]
            return Result(source, scene, in_order, engines, self.classes, aoi_mask, left_out)

    def _run(
        self,
        model: Model,
        views: Sequence[View],
        aoi_mask: "AoiMask | None",
        search: Search,
        searcher: Searcher,
        deadline: Deadline,
        progress: Progress | None,
    ) -> Pass:
        spec, prefilter = model.spec, search.prefilter
        # Among several models, a gate is meant for those that have one, and the rest for aircraft.
        meant = spec.kind == "gated" if prefilter == "gate" else "airplane" in spec.classes
        if prefilter == "auto" or (len(self.bundles) > 1 and not meant):
            prefilter = spec.prefilter

        def plan(view: View, tiles: Array, due: Deadline) -> Plan:
            survey = due.share(SURVEY_SHARE)
            request = Request(view, tiles, model, self.threads, self._bundled, survey)
            if aoi_mask is None:
                return plan_tiles(request, prefilter)
            # Every tile that sees part of an object on the ground, so that seams merge as ever.
            reach = spec.overlap / 2 * max(own.scale.max() for own in views)
            return plan_tiles(
                request, prefilter, aoi_mask.touches(grown(tiles * view.scale, reach))
            )

        threshold = spec.min_score if search.min_score is None else search.min_score
        return run_pass(model, views, threshold, searcher, plan, deadline, progress, aoi_mask)

    def _bundled(self, name: str) -> Model:
        return self.model(find_bundle(name))

    def _choose(
        self, scene: Scene, classes: Sequence[str] | None
    ) -> tuple[list[Bundle], list[LeftOut]]:
        """The bundles to run, and the others. Doubts about the choice join the scene's warnings."""
        chosen, objections, left_out = [], [], []
        needed, sensors = self.needed(classes), {own.spec.sensor for own in self.bundles}
        for bundle in needed:
            spec, automatic = bundle.spec, bundle.checksum in self._automatic
            reason = other_sensor(spec, scene) if len(sensors) > 1 else None
            if reason := reason or (unresolved(spec, scene) if automatic else None):
                left_out.append(LeftOut(spec, reason))
            elif (doubt := objection(spec, scene)) and (doubt.final or automatic):
                objections.append(doubt)
                left_out.append(LeftOut(spec, doubt.reason))
            else:
                chosen.append(bundle)
                scene.warnings += [doubt.reason] if doubt else limits(spec, scene)
        if not (chosen or objections):
            raise SceneError(f"{left_out[0].spec.name} does not suit it: {left_out[0].reason}")
        if not chosen:
            way_out = "if its resolution is wrong, set --gsd"
            if not objections[0].final:
                way_out += "; to run a model regardless, name it with --model"
            raise SceneError(f"{objections[0].reason}; {way_out}")
        scene.warnings += [
            f"{spec.name} was left out: {reason}"
            for spec, reason in left_out
            if classes or not self._automatic
        ]
        if self._automatic and scene.gsd is None and not scene.sensor:
            names = " and ".join(", ".join(own.spec.name for own in chosen).rsplit(", ", 1))
            scene.warnings.append(
                f"its resolution is unknown, so {names} ran at its own pixel scale; "
                "choose with --gsd or --model"
            )
        return chosen, left_out


def _expect_pictures(scene: Scene, whole: bool) -> None:
    """Making a view is enough for its layer to be kept."""
    if scene.raster.sequential:  # close-ups could not be read by themselves
        View(scene, (1, 1), bands=3)
    if whole:
        overview_of(scene)
