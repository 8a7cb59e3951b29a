"""rsrt eval"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from rsrt.cli import labels, options
from rsrt.cli.console import progress_bar, say, show, show_table
from rsrt.utils.errors import UsageError


def evaluate(
    model: Annotated[str, typer.Argument(metavar="NAME|BUNDLE")],
    data: labels.Datasets,
    iou: Annotated[float, typer.Option(metavar="T", help="Overlap that makes a hit.")] = 0.5,
    min_score: options.MinScore = None,
    any_class: Annotated[bool, typer.Option("--any-class", help="Ignore class names.")] = False,
    oriented: Annotated[
        bool, typer.Option("--oriented", help="Match oriented boxes, not upright boxes.")
    ] = False,
    classes: options.Classes = None,
    class_field: labels.ClassField = None,
    labelled: labels.Labelled = None,
    scenes: labels.Scenes = None,
    val_share: labels.ValShare = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the precision-recall curves.")
    ] = None,
    mistakes: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the worst misses and false alarms."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json|DIR", help="Write COCO results, or DOTA's Task1 files."),
    ] = None,
    as_json: options.AsJson = False,
    gsd: options.Gsd = None,
    prefilter: options.Prefilter = "auto",
    engine: options.Engine = "auto",
    threads: options.Threads = None,
) -> None:
    """Measure precision, recall, F1, AP and false alarms on labelled images.

    \b
    rsrt eval hemcnn --data val.json --iou 0.4 --plot pr.png
    """
    from rsrt.datasets import evaluation
    from rsrt.datasets.gis import LayerOptions
    from rsrt.datasets.holding_out import hold_out
    from rsrt.datasets.mistakes import draw_mistakes
    from rsrt.datasets.plot import plot_curves
    from rsrt.datasets.read import read_datasets
    from rsrt.datasets.submissions import check_submission, save_submission
    from rsrt.runtime.api import load
    from rsrt.runtime.bundles.catalog import find_bundle
    from rsrt.utils.files import write_atomically

    if not 0 < iou <= 1:
        raise UsageError(f"--iou must be above 0 and at most 1, not {iou}")
    for flag, path in (("--plot", plot), ("--mistakes", mistakes)):
        if path and path.suffix.lower() != ".png":
            raise UsageError(f"{flag} writes a PNG, so {path} should end in .png")
    labels.check_share(val_share)
    spec = find_bundle(model).spec
    threshold = spec.min_score if min_score is None else min_score
    detector = load(model, engine=engine, threads=threads)
    layers = LayerOptions(class_field, labelled, scenes)
    dataset = read_datasets(data, "train" if val_share else "val", classes, layers)
    for note in dataset.notes:
        say(note)
    if val_share:
        dataset = hold_out(dataset, val_share)[1]
    if out:
        check_submission(dataset, out)
        if any(out.resolve() == own.resolve() for own in data if own.is_file()):
            raise UsageError(f"{out} holds the labels; write the results elsewhere")
    with progress_bar() as draw:
        scored = evaluation.evaluate(
            detector, dataset, iou, any_class, gsd, prefilter,
            progress=lambda done: draw(model, done, len(dataset.images)), oriented=oriented,
        )  # fmt: skip
    figures = scored.figures(threshold)
    if out:
        save_submission(dataset, scored.results, out, any_class)
    if plot:
        write_atomically(plot, plot_curves(scored))
    if mistakes:
        write_atomically(mistakes, draw_mistakes(scored, threshold, spec.sensor == "sar"))
    if as_json:
        print(json.dumps(figures))
        return
    rows = [*figures["classes"].items(), *[("all", figures)] * (len(figures["classes"]) != 1)]
    ground = f", {figures['km2']:g} km2 fully labelled" if figures["km2"] else ""
    overlap = f"{'rotated ' * oriented}IoU {iou:g}"
    show(f"{scored.images} images{ground}, {overlap}; all but AP at a score of {threshold:g}")
    show_table(
        [("class", "objects", "precision", "recall", "F1", "AP", "false alarms", "per km2")]
        + [(name, *_cells(row)) for name, row in rows]
    )


def _cells(row: dict[str, Any]) -> list[object]:
    shares = [
        f"{row[k]:.3f}" if row["objects"] else "-" for k in ("precision", "recall", "f1", "ap")
    ]
    rate = row["false_alarms_per_km2"]
    return [row["objects"], *shares, row["false_alarms"], "-" if rate is None else f"{rate:.4g}"]
