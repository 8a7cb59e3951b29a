"""The options of the commands that read labels."""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.utils.errors import UsageError

Datasets = Annotated[
    list[Path],
    typer.Option(
        metavar="PATH",
        help="A folder of scenes and labels, or a vector, COCO, CVAT or YOLO file. Repeatable.",
    ),
]
ClassField = Annotated[
    str | None, typer.Option(metavar="NAME", help="The property that names a polygon's class.")
]
Labelled = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Polygons of the ground that vector labels cover."),
]
Scenes = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="The scenes of vector labels, if not beside them."),
]
ValShare = Annotated[
    float | None,
    typer.Option(metavar="0.2", help="Validate on this share of --data, split off by ground."),
]


def check_share(share: float | None) -> None:
    if share is not None and not 0 < share < 1:
        raise UsageError(f"--val-share must be between 0 and 1, not {share}")
