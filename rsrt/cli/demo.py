"""rsrt demo"""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import say
from rsrt.cli.summary import show_result


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write to.")] = Path(
        "rsrt-demo"
    ),
    engine: options.Engine = "auto",
) -> None:
    """Draw a synthetic scene, find its airport, and write a picture with the box."""
    from rsrt.runtime.api import load
    from rsrt.runtime.diagnostics.synthetic.airport import GSD, render_scene
    from rsrt.runtime.results.writers.picture import encode
    from rsrt.utils.files import write_atomically

    detector, scene = load(engine=engine), out / "synthetic-scene.png"
    write_atomically(scene, encode(render_scene()[0], ".png"))
    say("This scene is synthetic: drawn by rsrt, not real imagery.")
    result = detector.detect(scene, gsd=GSD)
    show_result(result)
    written = [out / f"detections.{suffix}" for suffix in ("png", "json", "html")]
    for path in written:
        result.save(path)
    say(f"wrote {', '.join(map(str, written))}")
