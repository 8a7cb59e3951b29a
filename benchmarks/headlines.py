"""Measures the headline figure of each bundled model whose weights have changed, or that is named.

It is stored in `rsrt/models/headlines.json`, which `rsrt models` shows, and in the README's table.
"""

import json
import re
from pathlib import Path
from typing import NamedTuple

from common import arguments, labelled

import rsrt
from rsrt.datasets.evaluation import evaluate
from rsrt.runtime.bundles.catalog import HEADLINES, find_bundle, headlines
from rsrt.training.data.type_sets import without_background

README = Path(__file__).parents[1] / "README.md"


class Case(NamedTuple):
    """The hardest validation images that there are for a model."""

    title: str
    folder: str
    iou: float
    sources: tuple[str, ...] = ()
    any_class: bool = False


RSOD = Case("RSOD", "aircraft-more", 0.3, ("rsod",))
CITY = Case("a Sentinel-2 city", "sentinel2", 0.1)  # its outlines hold only the runways
CASES = {
    "aircraft": RSOD,
    "gbvs": CITY,
    "hemcnn": CITY,
    "lsdcff": RSOD,
    "mabn": Case("SSDD and RSAR", "sar", 0.5),
    "mainside": Case("DOTA, ignoring type", "vehicles-dota", 0.5, any_class=True),
    "ships": Case("VHRShips", "ships", 0.3, ("vhrships",)),
    "tanks": Case("SPOT", "tanks", 0.3, ("spot",)),
}


def measure(name, data, threads):
    case = CASES[name]
    dataset = without_background(
        labelled(data / case.folder / "val.json", *case.sources), {"boat": ()}
    )
    scored = evaluate(
        rsrt.load(name, engine="ort", threads=threads), dataset, case.iou, case.any_class
    )
    on = f"{case.title}: {scored.overall.objects:,} objects, IoU {case.iou:g}"
    if len(scored.curves) > 1:
        on += "; " + ", ".join(f"{label} {curve.ap:.3f}" for label, curve in scored.curves.items())
    return {"ap": round(scored.ap, 3), "on": on, "checksum": find_bundle(name).checksum}


def with_figures(page, figures):
    """The README, with the third and fourth cells of each model's row renewed."""
    for name, own in figures.items():
        cells = rf"\1 {own['ap']:.3f} | {own['on']} |"
        page = re.sub(rf"(?m)^(\| `{name}` \|[^|]*\|)[^|]*\|[^|]*\|", cells, page)
    return page


if __name__ == "__main__":
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("models", nargs="*")
    parser.add_argument("--threads", type=int)
    given, figures = parser.parse_args(), headlines()
    for name in CASES:
        stale = figures.get(name, {}).get("checksum") != find_bundle(name).checksum
        if name in given.models or (stale and not given.models):
            figures[name] = measure(name, given.data, given.threads)
            HEADLINES.write_text(json.dumps(figures, indent=2, sort_keys=True) + "\n")
            print(f"{name}: AP {figures[name]['ap']:.3f} on {figures[name]['on']}", flush=True)
    README.write_text(with_figures(README.read_text("utf-8"), figures), "utf-8")
