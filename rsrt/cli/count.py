"""rsrt count"""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli.console import show_table


def count(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A .gpkg, .geojson or .shp.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv|FILE.html", help="[default: a table]")
    ] = None,
) -> None:
    """Count a layer's objects by date, zone and class.

    \b
    rsrt count found.gpkg
    rsrt count found.gpkg --out counts.html
    """
    from rsrt.runtime.analysis import counts

    rows = counts.count(layer, out)
    if out is None:
        show_table(
            [counts.Count._fields, *([cell if cell != "" else "-" for cell in row] for row in rows)]
        )
