"""One zip for a narrow link: the best detections that fit, and then chips in order of score."""

import bisect
import io
import math
import zipfile
from collections.abc import Iterator

from rsrt.runtime.results.writers.chips import close_ups
from rsrt.runtime.results.writers.report import Report, json_line
from rsrt.utils.errors import OutputError
from rsrt.utils.files import zip_member

LIST = "detections.json"
_ABOUT = (
    "scene",
    "width",
    "height",
    "gsd",
    "acquired",
    "engine",
    "sought",
    "skipped",
    "unreached",
    "warnings",
)
_ENTRY = 30 + 46  # bytes of a member's two headers, each of which holds its name too
_MOST_CHIPS = 2**16 - 2  # beyond this a zip needs longer headers


def to_zip(report: Report) -> bytes:
    budget, found = report.max_bytes or math.inf, report.placed_detections()
    about = {key: report.content[key] for key in _ABOUT}

    def listing(count: int) -> bytes:
        content = {**about, "detections": found[:count], "omitted": len(found) - count}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(zip_member(LIST), json_line(content), zipfile.ZIP_DEFLATED, 9)
        return buffer.getvalue()

    if len(whole := listing(len(found))) > budget:
        count = bisect.bisect_right(range(len(found)), budget, key=lambda n: len(listing(n))) - 1
        if count < 0:
            raise OutputError(
                f"{report.source.name}: even an empty result takes {len(listing(0))} bytes, "
                f"and the downlink allows {budget}"
            )
        return listing(count)

    buffer, room = io.BytesIO(whole), budget - len(whole)
    with zipfile.ZipFile(buffer, "a") as archive:
        for rank, jpeg in enumerate(_chips_in_order(report), 1):
            name = f"chips/{rank:05}.jpg"
            room -= _ENTRY + 2 * len(name) + len(jpeg)
            if room < 0:
                break
            archive.writestr(zip_member(name), jpeg)
    return buffer.getvalue()


def _chips_in_order(report: Report) -> Iterator[bytes]:
    """Cut in ever larger batches, since the room may run out after a few."""
    boxes, start = report.boxes[:_MOST_CHIPS], 0
    with report.source.open() as scene:
        while start < len(boxes):
            stop = 4 * start + 32
            yield from (chip.jpeg for chip in close_ups(scene, boxes[start:stop]))
            start = stop
