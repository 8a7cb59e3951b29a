"""The results of many scenes as one file."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rsrt.runtime.io.vectors import read_layer
from rsrt.runtime.results.duplicates import duplicates
from rsrt.runtime.results.writers import LAYER_WRITERS, place
from rsrt.runtime.results.writers.footprints import footprints
from rsrt.runtime.results.writers.layer import layer_of, updated
from rsrt.runtime.results.writers.plain import as_text, csv_rows, csv_table
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.errors import OutputError, UsageError


def save_joined(
    reports: Sequence[Report], path: Path, format: str, failed: Mapping[str, str]
) -> None:
    """`failed` gives the error of other scenes. Those keep what the file held of them."""
    if failed and format == "kml" and path.exists():  # which rsrt does not read
        raise OutputError(f"{path} was left as it is, since not every scene has a new result")
    reports = list(_without_duplicates(reports))
    if format == "csv":
        rows = [row for own in reports for row in csv_rows(own)]
        place(csv_table([*_earlier_rows(path, failed), *rows]), format, path)
        return
    layer = layer_of(reports, failed, in_degrees=format in ("geojson", "kml"))
    if failed and format != "gpkg":  # which keeps every other scene
        with suppress(UsageError):
            old = read_layer(path)
            features = [own for own in old.features if own.properties.get("scene") in failed]
            scenes = [own for own in old.scenes if own["scene"] in failed]
            layer = updated(replace(old, features=features, about={"scenes": scenes}), layer)
    place(LAYER_WRITERS[format](layer), format, path)


def _without_duplicates(reports: Sequence[Report]) -> Iterable[Report]:
    dated = [n for n, own in enumerate(reports) if own.georeference and own.content["acquired"]]
    rows = [(n, row) for n in dated for row in range(len(reports[n].detections))]
    dropped = duplicates(
        [reports[n].detections[row] for n, row in rows],
        [reports[n].mosaic or n for n, _ in rows],
        lambda: [rings[0] if rings else None for n in dated for rings in footprints(reports[n])],
    )
    gone = {rows[index] for index in dropped}
    for n, own in enumerate(reports):
        kept = [row for row in range(len(own.detections)) if (n, row) not in gone]
        content = own.content | {"detections": [own.detections[row] for row in kept]}
        yield own._replace(content=content, boxes=own.boxes[kept], corners=own.corners[kept])


def _earlier_rows(path: Path, scenes: Iterable[str]) -> list[dict[str, str]]:
    if names := set(map(as_text, scenes)):
        with suppress(OSError, UnicodeError), path.open(encoding="utf-8-sig", newline="") as file:
            return [row for row in csv.DictReader(file) if row.get("scene") in names]
    return []
