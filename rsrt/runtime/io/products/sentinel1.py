"""Sentinel-1 ground-range products in the SAFE format."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
from rasterio.control import GroundControlPoint

from rsrt.runtime.io.bands import polarisations
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.products.base import Layout, Product, asked_for, whole_files
from rsrt.runtime.io.terrain import RadarGrid
from rsrt.utils.errors import SceneError


def find(folder: Entry, entries: list[Entry]) -> list[Product]:
    names = {entry.name.lower() for entry in entries}
    named = re.fullmatch(r"S1[A-D]_\w+\.SAFE", folder.name, re.I)
    if not named and len(names & {"manifest.safe", "measurement", "annotation"}) < 2:
        return []
    manifest = folder.find("manifest.safe")
    return [Product(folder.name, entries, partial(_layout, folder, manifest), [manifest])]


def _layout(folder: Entry, manifest: Entry, wanted: Sequence[int] | None) -> Layout:
    listed = [element.get("href", "") for element in manifest.xml().iter("fileLocation")]
    files = {}
    for name in listed:
        if found := re.search(r"measurement/.*?-(grd|slc)-([hv]{2})-.*\.tiff?$", name):
            if found[1] == "slc":
                raise SceneError(
                    "it is an SLC product, whose bursts are no picture yet; use the GRD product, "
                    "or give one file from its measurement folder"
                )
            files[found[2]] = folder.find(name)
    if not files:
        raise SceneError(f"{manifest.name} lists no ground-range images")
    names = polarisations(files)
    layers = whole_files(files, asked_for(names, wanted) if wanted else names)
    note = folder.find(f"annotation/{layers[0].tiles[0, 0].path.stem}.xml")
    return Layout(layers, "Sentinel-1", partial(_place, note))


def _place(annotation: Entry) -> RadarGrid | None:
    """Its control points are pixels' centres, at the height of the terrain."""
    if not annotation.is_file():
        return None
    keys = ("line", "pixel", "longitude", "latitude", "height", "incidenceAngle")
    points = list(annotation.xml().iter("geolocationGridPoint"))
    try:
        numbers = np.array([[float(point.findtext(key, "")) for key in keys] for point in points])
    except ValueError as error:
        raise SceneError(f"{annotation.name} is damaged: {error}") from error
    if len(numbers) < 4:
        return None
    centres = (numbers[:, :5] + (0.5, 0.5, 0, 0, 0)).tolist()
    return RadarGrid.of([GroundControlPoint(*own) for own in centres], numbers[:, 5])
