"""rsrt watch"""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import emit
from rsrt.utils.errors import UsageError


def watch(
    inbox: Annotated[
        Path, typer.Argument(metavar="INBOX", help="The folder that scenes arrive in.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for results and state.")],
    models: options.Models = None,
    classes: options.Wanted = None,
    engine: options.Engine = "auto",
    format: options.Format = None,
    settle: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long a scene must be unchanged.")
    ] = 2.0,
    once: Annotated[bool, typer.Option("--once", help="Stop when nothing is left to do.")] = False,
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
    threads: options.Threads = None,
) -> None:
    """Handle each scene that is in a folder or arrives there, and log a JSON line for it.

    \b
    rsrt watch inbox/ --out results/ --format geojson
    """
    from rsrt.utils.signals import deferred_interrupt

    if find_spec("fcntl") is None:
        raise UsageError("watch needs file locks (fcntl), which this system lacks; use infer")
    with deferred_interrupt() as stop:
        from dataclasses import replace

        from rsrt.runtime.io.source import SceneSource
        from rsrt.runtime.pipeline.scene_search import Ensemble, Search
        from rsrt.runtime.results.result import Result
        from rsrt.runtime.results.writers import (
            PICTURE_FORMATS,
            WRITERS,
            check_format_suits,
            format_within,
        )
        from rsrt.runtime.service.freshness import settings_key
        from rsrt.runtime.service.watch.watcher import Watcher

        if out.suffix[1:].lower() in WRITERS and not out.is_dir():
            raise UsageError(
                f"watch writes a file for each scene, so --out is a folder, not {out}; "
                f"add --format {out.suffix[1:].lower()}"
            )
        format = format_within(format, downlink) or "json"
        drawn, wanted = format in PICTURE_FORMATS, options.parse_classes(classes)
        search = Search(min_score, prefilter, deadline, drawn, classes=wanted).within(aoi)
        template = SceneSource(inbox, gsd, options.parse_bands(bands), sar_scale, height, dem)
        ensemble = Ensemble.load(models or ["auto"], engine, threads)

        def detect(scene: Path) -> Result:
            check_format_suits(format, source := replace(template, content=scene))
            return ensemble.detect(source, search)

        failed, key = (
            False,
            settings_key(ensemble.needed(search.classes), template, search, downlink),
        )
        watcher = Watcher(inbox, out, format, detect, stop.is_set, downlink, settle, once, key)
        for entry in watcher.run():
            emit(json.dumps(entry))
            failed |= entry["status"] == "failed"
    if once and failed:
        raise typer.Exit(1)
