"""rsrt train"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import labels, options
from rsrt.cli.console import progress_bar, say, warn
from rsrt.utils.errors import UsageError


def train(
    name: options.DetectorName,
    data: labels.Datasets,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the checkpoints. [default: runs/NAME]")
    ] = None,
    val: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Validation labels; may be repeated.")
    ] = None,
    val_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of --data, held out with no --val. [default: 0.15]"),
    ] = None,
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
    pretrained: Annotated[
        str | None,
        typer.Option(metavar="NAME|DIR|none", help="The trunk's start. [default: ImageNet]"),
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
    workers: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Processes that make training crops.")
    ] = None,
) -> None:
    """Train a detector on labelled images.

    \b
    rsrt train hemcnn --data train.json --val val.json --minutes 30 --out runs/mine
    rsrt train aircraft --data DATA  (the bundled weights again, from their public datasets)
    """
    from rsrt.training.recipes import find_recipe

    options.check_positive("--minutes", minutes)
    options.check_positive("--gsd", gsd)
    labels.check_share(val_share or None)
    if val and val_share:
        raise UsageError("give --val or --val-share, not both")
    overrides = {}
    for setting in settings or []:
        key, equals, overrides[key] = setting.partition("=")
        if not equals:
            raise UsageError(f"--set takes KEY=VALUE, not {setting!r}")
    if weights and pretrained:
        raise UsageError("give --weights or --pretrained, not both")
    shipped, out = find_recipe(name).config.shipped, out or Path("runs", name)

    from rsrt.datasets.gis import LayerOptions
    from rsrt.datasets.read import read_dataset, read_datasets
    from rsrt.training.catalog import is_root
    from rsrt.training.checkpoint import CHECKPOINT_FILE
    from rsrt.training.job import CURVES_FILE, MISTAKES_FILE, PRECISION_FILE, TrainingJob, Update
    from rsrt.training.weights import find_weights

    start = find_weights(name, None if weights == "bundled" else Path(weights)) if weights else None
    earlier = find_weights(name, out / CHECKPOINT_FILE) if resume else start
    recipe = find_recipe(name, preset or (earlier.about.preset if earlier else "edge"))
    layers = LayerOptions(class_field, labelled, scenes)
    if is_root(data, shipped):
        job = TrainingJob.of_shipped(shipped, data[0], out)
    else:
        job = TrainingJob(read_datasets(data, "train", classes, layers), out)
    validation = read_datasets(val, "val", classes, layers) if val else None
    whole = {image.path.resolve() for image in job.data.images if not image.coverage}
    if validation and (seen := sum(own.path.resolve() in whole for own in validation.images)):
        warn(f"{seen} validation images are trained on too; --val-share splits by ground instead")
    empty = [image for path in background or [] for image in read_dataset(path, "train").images]
    job = replace(
        job,
        val=validation or (None if val_share else job.val),
        background=[*job.background, *empty],
        optical=read_dataset(optical, "train") if optical else job.optical,
        gsd=gsd or job.gsd,
        overrides=overrides, minutes=minutes, steps=steps, seed=seed, weights=start, resume=resume,
        device=device, threads=threads, val_share=val_share, pretrained=pretrained, workers=workers,
    )  # fmt: skip
    with progress_bar() as draw:
        last_line = time.monotonic()

        def report(update: Update) -> None:
            nonlocal last_line
            if update.done is not None:
                draw(update.status, update.done, 1)
            if update.news or time.monotonic() - last_line > 120:  # a log needs signs of life
                say(update.news or update.status)
                last_line = time.monotonic()

        validated = "val" in recipe.train(replace(job, report=report)).about.card
    drawn = [out / own for own in (CURVES_FILE, PRECISION_FILE, MISTAKES_FILE)]
    if drawn := [path for path in drawn[: 3 if validated else 1] if path.exists()]:
        say(f"see {', '.join(map(str, drawn))}")
    say(f"next: rsrt export {name} --weights {out}")
