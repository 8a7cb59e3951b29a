"""Keeping to the airports that `hemcnn` finds."""

from rsrt.runtime.ops.boxes import grown
from rsrt.runtime.ops.runways import SMALLEST_SCENE
from rsrt.runtime.pipeline.model_search import run_pass, search_here
from rsrt.runtime.pipeline.plan import Plan, Regions
from rsrt.runtime.pipeline.prefilters.base import Request
from rsrt.runtime.pipeline.suitability import objection

MARGIN = 400.0  # metres; outlying aprons and hangars
MIN_SCORE = 0.4  # a false airport costs time, but a missed one costs all its aircraft


def airport_prefilter(request: Request) -> Regions:
    finder = request.bundled("hemcnn")
    view, gsd = request.view_at(finder.spec.gsd or 0, finder.spec.bands, finder.spec.light)
    doubt = objection(finder.spec, request.scene)
    if doubt or min(view.size) * gsd < SMALLEST_SCENE:
        reason = doubt.reason if doubt else "it is too small to show a whole airport"
        request.scene.warnings.append(f"{reason}, so all of it was searched")
        return Regions(None)
    airports = run_pass(
        finder, [view], MIN_SCORE, search_here(request.threads),
        lambda view, tiles, _: Plan(request.near(view, tiles, MARGIN / gsd), Regions(None)),
    ).found  # fmt: skip
    return Regions(grown(airports.boxes, MARGIN / gsd * view.scale[0]), airports.scores, airports)
