"""rsrt compare"""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli.console import show

Layer = Annotated[str, typer.Argument(help="A layer of results, or LAYER@DATE.")]


def compare(
    before: Layer,
    after: Layer,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .geojson, .gpkg, .shp or .kml.")
    ] = None,
) -> None:
    """Tell which objects arrived, left or stayed between two dates.

    \b
    rsrt compare may.gpkg june.gpkg --out change.geojson
    rsrt compare found.gpkg@2025-05-01 found.gpkg@2025-06-01
    """
    from rsrt.runtime.analysis import change

    found = change.compare(before, after)
    if out:
        found.save(out)
    show(", ".join(f"{number} {name}" for name, number in found.counts.items()))
