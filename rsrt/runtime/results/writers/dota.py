"""DOTA's label format, which labelling and training tools for oriented boxes read."""

from pathlib import Path

from rsrt.runtime.results.writers.report import Report, utf8


def to_dota(report: Report) -> bytes:
    """A line `x1 y1 ... x4 y4 class 0` for each detection. The format has no place for a score."""
    lines = [
        f"imagesource:{_one_word(Path(report.source.name).name)}",
        f"gsd:{report.content['gsd'] or 'null'}",
    ]
    for found, corners in zip(report.detections, report.corners.reshape(-1, 8), strict=True):
        lines.append(" ".join([*(f"{v:.2f}" for v in corners), _one_word(found["label"]), "0"]))
    return utf8("\n".join(lines) + "\n")


def _one_word(text: str) -> str:
    """Spaces part the fields, so DOTA writes `small-vehicle`."""
    return "-".join(text.split())
