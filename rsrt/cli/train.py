"""rsrt train"""

import time
from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import labels, options
from rsrt.cli.console import progress_bar, say, warn
from rsrt.utils.errors import UsageError


def train(
    name: options.DetectorName,
    data: labels.Datasets,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the checkpoints.")],
    val: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Validation labels; may be repeated.")
    ] = None,
    val_share: labels.ValShare = None,
    background: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Another dataset, which shows none of your objects."),
    ] = None,
    optical: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Optical labels to turn into simulated SAR.")
    ] = None,
    classes: options.Classes = None,
    class_field: labels.ClassField = None,
    labelled: labels.Labelled = None,
    scenes: labels.Scenes = None,
    preset: options.Preset = None,
    minutes: Annotated[float | None, typer.Option(metavar="M", help="Time budget.")] = None,
    steps: Annotated[int | None, typer.Option(min=1, metavar="N", help="Step budget.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    weights: Annotated[
        str | None, typer.Option(metavar="FILE|bundled", help="Weights to start from.")
    ] = None,
    gsd: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Working resolution. [default: the data's median]"),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in sampling=random."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, metavar="N")] = 0,
    device: Annotated[str, typer.Option(metavar="auto|cpu|cuda")] = "auto",
    threads: options.Threads = None,
) -> None:
    """Train a detector on labelled images.

    \b
    rsrt train hemcnn --data train.json --val val.json --minutes 30 --out runs/mine
    """
    from rsrt.training.recipes import find_recipe

    options.check_positive("--minutes", minutes)
    options.check_positive("--gsd", gsd)
    labels.check_share(val_share)
    if val and val_share:
        raise UsageError("give --val or --val-share, not both")
    overrides = {}
    for setting in settings or []:
        key, equals, overrides[key] = setting.partition("=")
        if not equals:
            raise UsageError(f"--set takes KEY=VALUE, not {setting!r}")
    recipe = find_recipe(name)

    from rsrt.datasets.gis import LayerOptions
    from rsrt.datasets.holding_out import hold_out
    from rsrt.datasets.read import read_dataset, read_datasets
    from rsrt.datasets.summary import summarise
    from rsrt.training.checkpoint import WEIGHTS_FILE
    from rsrt.training.job import (
        CURVES_FILE,
        MISTAKES_FILE,
        PRECISION_FILE,
        TrainingJob,
        Update,
    )

    start = recipe.weights(None if weights == "bundled" else Path(weights)) if weights else None
    layers = LayerOptions(class_field, labelled, scenes)
    training = read_datasets(data, "train", classes, layers)
    validation = read_datasets(val, "val", classes, layers) if val else None
    if val_share:
        training, validation = hold_out(training, val_share)
    empty_land = [
        image for path in background or [] for image in read_dataset(path, "train").images
    ]
    to_simulate = read_dataset(optical, "train") if optical else None
    for split, dataset in (("train", training), ("val", validation)):
        for line in (*dataset.notes, f"{split}: {summarise(dataset)}") if dataset else ():
            say(line)
    whole = {image.path.resolve() for image in training.images if not image.coverage}
    if validation and (seen := sum(own.path.resolve() in whole for own in validation.images)):
        warn(f"{seen} validation images are trained on too; --val-share splits by ground instead")
    with progress_bar() as draw:
        last_line = time.monotonic()

        def report(update: Update) -> None:
            nonlocal last_line
            if update.done is not None:
                draw(update.status, update.done, 1)
            if update.news or time.monotonic() - last_line > 120:  # a log needs signs of life
                say(update.news or update.status)
                last_line = time.monotonic()

        job = TrainingJob(
            training, out, validation, preset, overrides, gsd, minutes, steps, seed, start, resume,
            device, threads, empty_land, to_simulate, report,
        )  # fmt: skip
        recipe.train(job)
    drawn = [out / own for own in (CURVES_FILE, PRECISION_FILE, MISTAKES_FILE)]
    if drawn := [path for path in drawn[: 3 if validation else 1] if path.exists()]:
        say(f"see {', '.join(map(str, drawn))}")
    say(f"next: rsrt export {name} --weights {out / WEIGHTS_FILE}")
