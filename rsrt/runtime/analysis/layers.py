"""A layer of rsrt's detections, read back."""

import os
from pathlib import Path
from typing import Any

from rsrt.runtime.io.acquisition import acquisitions
from rsrt.runtime.io.vectors import Layer, read_layer
from rsrt.utils.errors import UsageError


def read_detections(path: str | os.PathLike[str]) -> Layer:
    layer = read_layer(Path(path))
    if not all(isinstance(own.properties.get("label"), str) for own in layer.features):
        raise UsageError(f"{path} is no layer of detections: a feature has no label")
    return layer


def dates_of(layer: Layer) -> dict[Any, str]:
    """For each `acquired`, its date; or its time, on a day with several acquisitions."""
    rows = [*layer.scenes, *(own.properties for own in layer.features)]
    stated = {row.get("acquired") for row in rows}
    try:
        firsts = acquisitions(stated)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{layer.path} has an `acquired` that is not ISO 8601: {error}") from error
    days = [first[:10] for first in set(firsts.values())]
    dates = {
        time: first if days.count(first[:10]) > 1 else first[:10] for time, first in firsts.items()
    }
    return dates | {None: "", "": ""}
