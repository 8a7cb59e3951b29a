"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.utils.errors import UsageError

Models = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="auto|NAME|BUNDLE", help="Repeatable. [default: auto]"),
]
Wanted = Annotated[
    list[str] | None, typer.Option("--classes", metavar="A,B", help="Find only these classes.")
]
Format = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="json, geojson, gpkg, shp, kml, csv, coco, dota, png, html or zip."
    ),
]
Bands = Annotated[
    str | None, typer.Option(metavar="3,2,1", help="Red, green and blue, or one band.")
]
Deadline = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="For each scene; the best tiles go first.")
]
Aoi = Annotated[
    str | None,
    typer.Option(metavar="FILE|W,S,E,N", help="Keep to an area: polygons, or a box in degrees."),
]
Downlink = Annotated[
    int | None,
    typer.Option(metavar="BYTES", help="Write a zip of boxes and chips within this size."),
]
Engine = Annotated[
    str,
    typer.Option(metavar="NAME", help="auto, ort, cuda, trt or openvino. Only auto falls back."),
]
Threads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="[default: all usable cores]")
]
Gsd = Annotated[
    float | None, typer.Option(metavar="METRES", help="Size of a pixel; overrides the file's.")
]
Height = Annotated[
    float | None,
    typer.Option(metavar="METRES", help="Of the ground above the ellipsoid, for radar and RPCs."),
]
Dem = Annotated[
    Path | None, typer.Option(metavar="FILE", help="An elevation model, for radar and RPCs.")
]
MinScore = Annotated[
    float | None, typer.Option(metavar="S", help="Lowest score that counts. [default: the model's]")
]
Prefilter = Annotated[
    str,
    typer.Option(metavar="NAME", help="What to skip by: auto, none, gate, lsd, cff or airport."),
]
Data = Annotated[
    Path,
    typer.Option(metavar="PATH", help="A COCO .json, a YOLO .yaml, or a VOC, YOLO or DOTA folder."),
]
Classes = Annotated[
    str | None, typer.Option(metavar="A,B=C", help="Keep only these classes; B=C renames B to C.")
]
SarScale = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Radar in auto, amplitude, intensity or db; or none."),
]
DetectorName = Annotated[str, typer.Argument(metavar="NAME", help="A detector; see `rsrt models`.")]
Preset = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="edge, paper, or for mainside dense. [default: edge]"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{option} is one of {', '.join(choices)}, not {value!r}")


def check_positive(option: str, value: float | None) -> None:
    if value is not None and not 0 < value < float("inf"):
        raise UsageError(f"{option} must be above zero, not {value}")


def parse_classes(texts: list[str] | None) -> list[str] | None:
    return [name.strip() for text in texts for name in text.split(",")] if texts else None


def parse_bands(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(band) for band in text.split(",")]
    except ValueError:
        raise UsageError(f"--bands takes numbers, as in 3,2,1, not {text!r}") from None
