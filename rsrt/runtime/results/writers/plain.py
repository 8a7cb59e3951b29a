"""Formats that need no map: JSON, COCO results and CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from rsrt.runtime.results.writers.report import Report, json_line, utf8

_CORNERS = ("x1", "y1", "x2", "y2", "x3", "y3", "x4", "y4")
CSV_COLUMNS = ("scene", "label", "score", "left", "top", "right", "bottom", "model",
               "width_m", "height_m", "longitude", "latitude", "airport",
               "length_m", "breadth_m", "heading", *_CORNERS, "acquired", "zone")  # fmt: skip


def to_json(report: Report) -> bytes:
    return json_line(report.content)


def to_coco(report: Report) -> bytes:
    """The image's id is its file's stem, as a number if it is one; categories count from 1."""
    name = Path(report.source.name)
    rows = []
    for found in report.detections:
        left, top, right, bottom = found["box"]
        rows.append(
            {
                "image_id": int(name.stem) if name.stem.isdecimal() else name.stem,
                "category_id": report.classes.index(found["label"]) + 1,
                "bbox": [left, top, round(right - left, 2), round(bottom - top, 2)],
                "score": found["score"],
                "file_name": name.name,
                "category_name": found["label"],
            }
        )
        if "corners" in found:
            rows[-1]["segmentation"] = [list(chain(*found["corners"]))]
    return json_line(rows)


def to_csv(report: Report) -> bytes:
    return csv_table(csv_rows(report))


def csv_rows(report: Report) -> Iterator[dict[str, Any]]:
    for found in report.placed_detections():
        row = {"scene": report.source.name, **found}
        row |= zip(("left", "top", "right", "bottom"), found["box"], strict=True)
        row |= zip(_CORNERS, chain(*found.get("corners", ())), strict=False)
        if "lonlat" in found:
            longitude, latitude = found["lonlat"]
            row |= {"longitude": f"{longitude:.7f}", "latitude": f"{latitude:.7f}"}
        yield row | {
            key: as_text(row.get(key) or "") for key in ("scene", "label", "model", "zone")
        }


def csv_table(rows: Iterable[Mapping[str, Any]]) -> bytes:
    table = csv.DictWriter(text := io.StringIO(), CSV_COLUMNS, extrasaction="ignore")
    table.writeheader()
    table.writerows(rows)
    return utf8(text.getvalue())


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running `cell` as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
