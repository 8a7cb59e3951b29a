"""rsrt infer"""

import sys
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import fail, progress_bar, say, show, show_table, stream, warn
from rsrt.utils.errors import AreaMissed, OutputError, SceneError, UsageError

if TYPE_CHECKING:
    from rsrt.runtime.io.source import SceneSource
    from rsrt.runtime.pipeline.model_search import Progress
    from rsrt.runtime.pipeline.scene_search import Search
    from rsrt.runtime.results.result import Result
    from rsrt.runtime.service.batch import Batch
    from rsrt.runtime.service.listing import Address

TABLE_ROWS = 10


def infer(
    scenes: Annotated[
        list[str], typer.Argument(metavar="SCENE...", help="Files, products, folders or URLs.")
    ],
    model: options.Model = "auto",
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
        bool, typer.Option("--skip-existing", help="Pass over scenes that have a newer result.")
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
    from rsrt.runtime.io.source import SceneSource
    from rsrt.runtime.pipeline.scene_search import Search
    from rsrt.runtime.results import writers
    from rsrt.runtime.results.result import save_layer
    from rsrt.runtime.service.batch import plan_batch

    if skip_existing and out in (None, "-"):
        raise UsageError("--skip-existing needs --out, to see which results exist")
    search = Search(min_score, prefilter, deadline).within(aoi)
    band_numbers = options.parse_bands(bands)
    batch = plan_batch(scenes, out, writers.format_within(format, downlink))
    search = replace(search, pictures=batch.format in writers.PICTURE_FORMATS and cluster is None)
    due = _due(batch, skip_existing, aoi)
    sources = [SceneSource(scene, gsd, band_numbers, sar_scale, height, dem) for scene in due]

    failed, joined, missed, streamed = [], [], 0, False
    with closing(_results(sources, search, model, engine, threads, cluster)) as results:
        for (source, detect), target in zip(results, due.values(), strict=True):
            try:
                writers.check_target(batch.format, None if batch.layer else target)
                writers.check_format_suits(batch.format, source)
                with progress_bar() as draw:
                    result = detect(draw)
                for warning in result.warnings:
                    warn(f"{source.name}: {warning}")
                if batch.layer:
                    joined.append(result)
                    _note(f"{source.name}: {_tally(result)}; {_scope(result)}")
                elif target:
                    result.save(target, batch.format, max_bytes=downlink)
                    _note(f"{source.name}: {_tally(result)}; {_scope(result)}; wrote {target}")
                elif batch.format:
                    data = result.to_bytes(batch.format, max_bytes=downlink)
                    stream(data.partition(b"\n")[2] if streamed and batch.format == "csv" else data)
                    streamed = True
                else:
                    show_result(result)
            except AreaMissed as error:
                if len(batch.targets) == 1:
                    raise
                warn(error)
                missed += 1
            except (SceneError, OutputError) as error:
                fail(error)
                failed.append(source.name)
    if batch.layer and joined:
        save_layer(joined, batch.layer, batch.format)
        _note(f"wrote {batch.layer}")
    _sum_up(batch, failed, missed)


def _due(batch: "Batch", skip_existing: bool, aoi: str | None) -> dict["Address", Path | None]:
    """The scenes that are left to do, and where their results go."""
    from rsrt.runtime.results.writers import check_target
    from rsrt.runtime.service.batch import is_done

    if skip_existing and batch.layer:
        raise UsageError("--skip-existing needs a result for each scene; give --out a folder")
    check_target(batch.format, batch.layer)
    for target in batch.targets.values() if aoi and batch.format != "gpkg" else ():
        if target and target.resolve() == Path(aoi or "").resolve():
            raise UsageError(f"{target} is the area of interest; write the result elsewhere")
    for note in batch.notes:
        warn(note)
    done = {
        s for s, target in batch.targets.items() if skip_existing and target and is_done(s, target)
    }
    if done:
        say(f"{len(done)} of {len(batch.targets)} scenes already have a result")
    return {scene: target for scene, target in batch.targets.items() if scene not in done}


def _note(line: str) -> None:
    if sys.stderr.isatty():
        say(line)


def _sum_up(batch: "Batch", failed: list[str], missed: int) -> None:
    if names := [path.name for path in batch.passed_over]:
        count = "1 file was" if len(names) == 1 else f"{len(names)} files were"
        say(
            f"{count} passed over as no scene: {', '.join(names[:5])}{', ...' if names[5:] else ''}"
        )
    if failed and len(batch.targets) > 1:
        say(f"{len(failed)} of {len(batch.targets)} scenes failed: {', '.join(failed)}")
    if missed == len(batch.targets):
        raise AreaMissed(f"the area of interest misses all {missed} scenes")
    if failed:
        raise typer.Exit(1)


def _results(
    sources: list["SceneSource"],
    search: "Search",
    model: str,
    engine: str,
    threads: int | None,
    address: str | None,
) -> Generator[tuple["SceneSource", Callable[["Progress"], "Result"]], None, None]:
    """Each scene, and a function that gives its result."""
    if address is None:
        from rsrt.runtime.pipeline.scene_search import Ensemble

        ensemble = Ensemble.load(model, engine, threads)
        yield from ((source, partial(ensemble.detect, source, search)) for source in sources)
    else:
        from rsrt.runtime.service.cluster.client import connect

        with connect(address, model, engine, threads) as cluster:
            yield from cluster.results(sources, search)


def show_result(result: "Result") -> None:
    resolution = f" at {result.gsd:.3g} m" if result.gsd else ""
    show(f"{result.scene} ({result.width} x {result.height} px{resolution}): {_tally(result)}")
    if len(result):
        best = zip(result.labels[:TABLE_ROWS], result.scores, result.boxes, strict=False)
        rows = [(label, f"{score:.2f}", *(f"{v:.0f}" for v in box)) for label, score, box in best]
        show_table([("label", "score", "left", "top", "right", "bottom"), *rows])
    if len(result) > TABLE_ROWS:
        show(f"and {len(result) - TABLE_ROWS} more; --out saves them all")
    about = result.to_dict()
    show(f"sought {', '.join(result.sought)}")
    for model in about["left_out"]:
        show(f"left out {model['name']} ({', '.join(model['classes'])}): {model['reason']}")
    for model in about["models"]:
        if model["skipped"] >= 0.005:
            show(f"{model['name']} skipped {model['skipped']:.0%} of the scene")


def _scope(result: "Result") -> str:
    names = [model["name"] for model in result.to_dict()["left_out"]]
    return f"sought {', '.join(result.sought)}" + f"; left out {', '.join(names)}" * bool(names)


def _tally(result: "Result") -> str:
    counts = Counter(result.labels.tolist()).most_common()
    return ", ".join(f"{count} {label}" for label, count in counts) or "nothing found"
