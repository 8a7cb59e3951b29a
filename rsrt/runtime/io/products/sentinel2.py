"""Sentinel-2 in the SAFE format, at levels 1C and 2A."""

import re
from collections.abc import Sequence
from functools import partial

from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.georeference import Georeference
from rsrt.runtime.io.place import stated_grid
from rsrt.runtime.io.products.base import Layout, Product, asked_for, whole_files
from rsrt.utils.errors import SceneError


def find(folder: Entry, entries: list[Entry]) -> list[Product]:
    documents = [e for e in entries if re.fullmatch(r"MTD_MSIL\w+\.xml", e.name, re.I)]
    named = re.fullmatch(r"S2[A-D]_MSI\w+\.SAFE", folder.name, re.I)
    granules = any(entry.name == "GRANULE" for entry in entries)
    loose = any(re.search(r"B0[234].*\.(jp2|tiff?)$", e.name, re.I) for e in entries)
    if loose or not (documents or named or granules):  # loose bands are a folder of band files
        return []
    level = "L1C" if "L1C" in folder.name else "L2A"
    document = documents[0] if documents else folder.find(f"MTD_MSI{level}.xml")
    layout = partial(_layout, folder, document)
    return [Product(folder.name, entries, layout, [document, folder.find("manifest.safe")])]


def _layout(folder: Entry, document: Entry, wanted: Sequence[int] | None) -> Layout:
    listed = [(element.text or "").strip() for element in document.xml().iter("IMAGE_FILE")]
    files: dict[str, Entry] = {}
    for name in sorted(listed, key=lambda name: name[-3:]):  # the finest of each band first
        if band := re.search(r"_(B\d[\dA])(_\d\dm)?$", name):
            files.setdefault(band[1], folder.find(f"{name}.jp2"))
    if not files:
        raise SceneError(f"{document.name} lists no bands")
    layers = whole_files(files, asked_for(sorted(files), wanted or (4, 3, 2)))
    return Layout(layers, "Sentinel-2", partial(_place, folder, layers[0].tiles[0, 0]))


def _place(folder: Entry, band: Entry) -> Georeference | None:
    granule = band.path.relative_to(folder.path).parts[:2]
    tile = folder.find("/".join((*granule, "MTD_TL.xml"))).xml()
    number = re.findall(r"_(B\d[\dA])(?:_(\d\d)m)?\.", band.name)[0]
    metres = number[1] or _METRES.get(number[0], "20")
    grid = tile.find(f".//Geoposition[@resolution='{metres}']")
    if grid is None:
        return None
    numbers = [grid.findtext(key) for key in ("ULX", "ULY", "XDIM", "YDIM")]
    return stated_grid(tile.findtext(".//HORIZONTAL_CS_CODE"), *numbers)


_METRES = dict.fromkeys(("B02", "B03", "B04", "B08"), "10") | dict.fromkeys(
    ("B01", "B09", "B10"), "60"
)
