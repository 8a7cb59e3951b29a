"""A report in one HTML file that needs no network."""

import base64
import json
from pathlib import Path

from rsrt.runtime.results.writers.chips import close_ups
from rsrt.runtime.results.writers.overview import overview
from rsrt.runtime.results.writers.picture import COLOURS, encode
from rsrt.runtime.results.writers.report import Report


def to_html(report: Report) -> bytes:
    with report.source.open() as scene:
        pixels, box = overview(scene, report)
        chips = close_ups(scene, report.boxes)
    detections = [
        found | {"chip": _data_url(chip.jpeg), "chip_box": chip.box}
        for found, chip in zip(report.placed_detections(), chips, strict=True)
    ]
    data = {
        **report.content,
        "detections": detections,
        "classes": report.classes,
        "colours": [f"rgb{colour}" for colour in COLOURS],
        "overview": _data_url(encode(pixels, ".jpg")),
        "overview_box": box.tolist(),
        "searched": [tiles.round(1).tolist() for tiles in report.searched],
    }
    # Users' text travels only as JSON with no "<" in it, and the page sets it only as text.
    payload = json.dumps(data).replace("<", "\\u003c")
    page = Path(__file__).with_name("report.html").read_text("utf-8")
    return page.replace("{{data}}", payload).encode()


def _data_url(jpeg: bytes) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(jpeg).decode()
