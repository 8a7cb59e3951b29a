"""rsrt infer"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.utils.errors import UsageError


def infer(
    scenes: Annotated[
        list[str], typer.Argument(metavar="SCENE...", help="Files, products, folders or URLs.")
    ],
    models: options.Models = None,
    classes: options.Wanted = None,
    engine: options.Engine = "auto",
    out: Annotated[
        str | None, typer.Option(metavar="FILE|DIR|-", help="Where results go. [default: a table]")
    ] = None,
    format: options.Format = None,
    gsd: options.Gsd = None,
    bands: options.Bands = None,
    sar_scale: options.SarScale = None,
    height: options.Height = None,
    dem: options.Dem = None,
    min_score: options.MinScore = None,
    prefilter: options.Prefilter = "auto",
    aoi: options.Aoi = None,
    deadline: options.Deadline = None,
    downlink: options.Downlink = None,
    skip_existing: Annotated[
        bool, typer.Option("--skip-existing", help="Pass over scenes whose result is up to date.")
    ] = False,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS|local", help="A Dask scheduler to run on.")
    ] = None,
    threads: options.Threads = None,
) -> None:
    """Find objects in scenes.

    \b
    rsrt infer scene.png
    rsrt infer scene.tif --out found.geojson
    rsrt infer inbox/ --out found.gpkg --aoi 2.50,48.98,2.62,49.03
    rsrt infer inbox/ --out results/ --format html
    """
    from rsrt.cli.batches import Job
    from rsrt.runtime.io.source import SceneSource
    from rsrt.runtime.pipeline.scene_search import Search
    from rsrt.runtime.results import writers
    from rsrt.runtime.service.batch import plan_batch
    from rsrt.runtime.service.runner import open_runner

    if skip_existing and out in (None, "-"):
        raise UsageError("--skip-existing needs --out, to see which results exist")
    wanted = options.parse_classes(classes)
    search = Search(min_score, prefilter, deadline, classes=wanted).within(aoi)
    band_numbers = options.parse_bands(bands)
    batch = plan_batch(scenes, out, writers.format_within(format, downlink))
    search = replace(search, pictures=batch.format in writers.PICTURE_FORMATS and cluster is None)
    sources = [SceneSource(own, gsd, band_numbers, sar_scale, height, dem) for own in batch.targets]
    writers.check_target(batch.format, batch.layer)
    for target in set(batch.targets.values()) if aoi and batch.format != "gpkg" else ():
        if target and target.resolve() == Path(aoi or "").resolve():
            raise UsageError(f"{target} is the area of interest; write the result elsewhere")
    with open_runner(models or ["auto"], engine, threads, cluster) as runner:
        Job(batch, runner, search, downlink, skip_existing).run(sources)
