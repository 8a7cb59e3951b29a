"""rsrt saliency"""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.utils.errors import UsageError


def saliency(
    scene: Annotated[str, typer.Argument(metavar="SCENE")],
    out: Annotated[Path, typer.Option(metavar="FILE.png")],
    model: Annotated[str, typer.Option(metavar="gbvs|BUNDLE")] = "gbvs",
    gsd: options.Gsd = None,
    bands: options.Bands = None,
) -> None:
    """Save the saliency map that gbvs grows its regions from, as a picture.

    \b
    rsrt saliency scene.tif --out saliency.png
    """
    from rsrt.runtime.bundles.catalog import find_bundle
    from rsrt.runtime.diagnostics.saliency_picture import saliency_picture
    from rsrt.runtime.io.source import SceneSource
    from rsrt.runtime.results.writers.picture import encode
    from rsrt.utils.files import write_atomically

    if out.suffix.lower() != ".png":
        raise UsageError(f"the map is a PNG, so {out} should end in .png")
    source = SceneSource(scene, gsd, options.parse_bands(bands))
    source.protect_from(out)
    write_atomically(out, encode(saliency_picture(find_bundle(model), source), ".png"))
