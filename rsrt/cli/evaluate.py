"""rsrt eval"""

import json
from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import progress_bar, show, show_table
from rsrt.errors import UsageError


def evaluate(
    model: Annotated[str, typer.Argument(metavar="NAME|BUNDLE")],
    data: options.Data,
    iou: Annotated[float, typer.Option(metavar="T", help="Overlap that makes a hit.")] = 0.5,
    min_score: options.MinScore = None,
    any_class: Annotated[bool, typer.Option("--any-class", help="Ignore class names.")] = False,
    classes: options.Classes = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the precision-recall curves.")
    ] = None,
    as_json: options.AsJson = False,
    gsd: options.Gsd = None,
    prefilter: options.Prefilter = "auto",
    engine: options.Engine = "auto",
    threads: options.Threads = None,
) -> None:
    """Measure precision, recall, F1 and AP on labelled images.

    \b
    rsrt eval hemcnn --data val.json --iou 0.4 --plot pr.png
    """
    from rsrt.datasets import evaluation
    from rsrt.datasets.plot import plot_curves
    from rsrt.datasets.read import read_dataset
    from rsrt.files import write_atomically
    from rsrt.runtime.api import load
    from rsrt.runtime.bundles.catalog import find_bundle

    if not 0 < iou <= 1:
        raise UsageError(f"--iou must be above 0 and at most 1, not {iou}")
    if plot and plot.suffix.lower() != ".png":
        raise UsageError(f"--plot writes a PNG, so {plot} should end in .png")
    threshold = find_bundle(model).spec.min_score if min_score is None else min_score
    detector, dataset = (
        load(model, engine=engine, threads=threads),
        read_dataset(data, "val", classes),
    )
    with progress_bar() as draw:
        scored = evaluation.evaluate(
            detector, dataset, iou, any_class, gsd, prefilter,
            progress=lambda done: draw(data.name, done, len(dataset.images)),
        )  # fmt: skip
    figures = scored.figures(threshold)
    if plot:
        write_atomically(plot, plot_curves(scored))
    if as_json:
        print(json.dumps(figures))
        return
    rows = [*figures["classes"].items(), *[("all", figures)] * (len(figures["classes"]) > 1)]
    show(
        f"{scored.images} images, IoU {iou:g}; precision, recall and F1 at a score of {threshold:g}"
    )
    show_table(
        [("class", "objects", "precision", "recall", "F1", "AP")]
        + [
            (name, row["objects"], *(f"{row[k]:.3f}" for k in ("precision", "recall", "f1", "ap")))
            for name, row in rows
        ]
    )
