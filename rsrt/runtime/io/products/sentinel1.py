"""Sentinel-1 ground-range products in the SAFE format."""

import re
from collections.abc import Sequence
from functools import partial

from rsrt.runtime.io.bands import polarisations
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.georeference import Georeference
from rsrt.runtime.io.place import stated_points
from rsrt.runtime.io.products.base import Layout, Product, asked_for, whole_files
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


def _place(annotation: Entry) -> Georeference | None:
    points = annotation.xml().iter("geolocationGridPoint")
    return stated_points("EPSG:4326", points, ("line", "pixel", "longitude", "latitude"))
