"""rsrt bench"""

import json
from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import say, show, show_table
from rsrt.utils.errors import RsrtError


def bench(
    model: Annotated[str, typer.Argument(metavar="[NAME|BUNDLE]")] = "hemcnn",
    scene: Annotated[
        Path | None, typer.Option(metavar="FILE", help="[default: a synthetic 600 px scene]")
    ] = None,
    weights: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A bundle's checkpoint, to time PyTorch too."),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, metavar="N")] = 60,
    threads: options.Threads = None,
    as_json: options.AsJson = False,
) -> None:
    """Time one model on every engine that works here, and in eager PyTorch, in turns.

    \b
    rsrt bench hemcnn
    """
    from rsrt.engines import ENGINES
    from rsrt.runtime.api import load
    from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
    from rsrt.runtime.diagnostics.engine_timing import time_in_turns
    from rsrt.runtime.diagnostics.synthetic.airport import render_scene
    from rsrt.runtime.workers import usable_threads
    from rsrt.training import needs_train_extra
    from rsrt.training.recipes import find_recipe

    name, threads, detectors = find_bundle(model).spec.name, usable_threads(threads), {}
    for engine in ENGINES:
        try:
            detectors[engine] = load(model, engine=engine, threads=threads)
        except RsrtError as error:
            say(f"{engine} is left out: {error}")
    if weights or model in bundled_names():
        try:
            with needs_train_extra():
                from rsrt.training.weights import find_weights
            checkpoint = find_weights(name, weights)
            detectors |= find_recipe(name, checkpoint.about.preset).baseline(checkpoint, threads)
        except RsrtError as error:
            say(f"torch is left out: {error}")

    times = time_in_turns(detectors, scene or render_scene()[0], runs)
    baseline = times.get("torch")
    rows = {
        engine: {"ms": ms, **({"speedup": round(baseline / ms, 2)} if baseline else {})}
        for engine, ms in times.items()
    }
    subject = str(scene or "a synthetic 600 px scene")
    if as_json:
        print(json.dumps({"model": name, "scene": subject, "threads": threads, "engines": rows}))
        return
    show(f"{name} on {subject}, {threads} threads, median of {runs} runs")
    show_table(
        [("engine", "ms", "speed against torch")]
        + [
            (e, f"{r['ms']:.1f}", f"{r['speedup']:.2f}x" if baseline else "-")
            for e, r in rows.items()
        ]
    )
