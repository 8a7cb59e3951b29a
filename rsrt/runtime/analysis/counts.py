"""Counting a layer's objects by date, zone and class."""

import csv
import io
import json
import logging
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rsrt.runtime.analysis.layers import dates_of, read_detections
from rsrt.runtime.results.writers.plain import as_text
from rsrt.runtime.results.writers.report import utf8
from rsrt.utils.errors import UsageError
from rsrt.utils.files import write_atomically

log = logging.getLogger("rsrt")


class Count(NamedTuple):
    date: str  # empty if it is unknown
    zone: str  # empty with no area of interest
    label: str
    count: int  # type: ignore[assignment]


def count(layer: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> list[Count]:
    """The objects in a GeoJSON, GeoPackage or Shapefile of results, in order of date.

    Ground that was searched and held nothing gives a count of zero, and ground that was not gives
    no row. `out` names a .csv or an .html to write.
    """
    if out is not None and Path(out).suffix.lower() not in _WRITERS:
        raise UsageError(f"counts are written as .csv or .html, not as {out}")
    found = read_detections(layer)
    dates, tally = dates_of(found), Counter[tuple[str, str, str]]()
    for scene in found.scenes:
        for ground in scene.get("searched", ()):
            for label in ground["labels"]:
                tally[dates[scene.get("acquired")], ground["zone"] or "", label] = 0
    rows = (own.properties for own in found.features)
    tally.update((dates[r.get("acquired")], str(r.get("zone") or ""), r["label"]) for r in rows)
    counts = sorted(Count(*key, number) for key, number in tally.items())
    if any(not own.date for own in counts):
        some = "some scenes with " if counts[-1].date else ""
        log.warning("%s has %sno dates, so those are counted together", layer, some)
    if out is not None:
        write_atomically(Path(out), _WRITERS[Path(out).suffix.lower()](counts, found.path.name))
    return counts


def _to_csv(counts: Sequence[Count], name: str) -> bytes:
    table = csv.writer(text := io.StringIO())
    table.writerow(Count._fields)
    table.writerows((*map(as_text, own[:3]), own.count) for own in counts)
    return utf8(text.getvalue())


def _to_html(counts: Sequence[Count], name: str) -> bytes:
    # Users' text travels only as JSON with no "<" in it, and the page sets it only as text.
    payload = json.dumps({"name": name, "counts": counts}).replace("<", "\\u003c")
    page = Path(__file__).with_name("counts.html").read_text("utf-8")
    return page.replace("{{data}}", payload).encode()


_WRITERS = {".csv": _to_csv, ".html": _to_html}
