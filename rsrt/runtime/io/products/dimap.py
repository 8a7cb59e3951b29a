"""DIMAP: version 1 from SPOT 1 to 5 and from SNAP, version 2 from Pleiades and SPOT 6 and 7.

GDAL's driver would open whatever a document names, with any driver, so documents are read here.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from xml.etree.ElementTree import Element

from rsrt.runtime.io.bands import COLOURS, Band, choose_bands
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.formats import data_file
from rsrt.runtime.io.georeference import Georeference
from rsrt.runtime.io.missions import mission_in
from rsrt.runtime.io.place import stated_grid, stated_points
from rsrt.runtime.io.products.base import Layer, Layout, Product, bands_in
from rsrt.utils.errors import SceneError

_DOCUMENT = re.compile(r"DIM_.*\.XML|.*\.DIM", re.I)
_VOLUME = re.compile(r"VOL_\w+\.XML|SPOT_(VOL|LIST|PROD)\.XML|VOL_LIST\.DIM", re.I)


def find(folder: Entry, entries: list[Entry]) -> list[Product]:
    if volumes := [entry for entry in entries if _VOLUME.fullmatch(entry.name)]:
        return [Product(folder.name, entries, partial(_largest, volumes[0]), volumes)]
    documents = [entry for entry in entries if _DOCUMENT.fullmatch(entry.name)]
    return [_product(folder, document, entries) for document in documents]


def _product(folder: Entry, document: Entry, entries: list[Entry]) -> Product:
    name = re.sub("^DIM_", "", document.path.stem, flags=re.I)
    if document.name.lower() == "metadata.dim":
        return Product(folder.name, entries, partial(_layout, document), [document])
    if document.suffix == ".dim":
        own = [document, *(entry for entry in entries if entry.name == f"{name}.data")]
    else:
        named = re.compile(rf"[A-Z]+_{re.escape(name)}[._].*|MASKS|LIBRARY|LINEAGE", re.I)
        alone = sum(_DOCUMENT.fullmatch(entry.name) is not None for entry in entries) == 1
        extra = re.compile(r"(IMG|PREVIEW|ICON)[_.].*|.*R\d+C\d+\..*", re.I)
        own = [e for e in entries if named.fullmatch(e.name) or (alone and extra.fullmatch(e.name))]
    return Product(name, own, partial(_layout, document), [document])


def _largest(volume: Entry, wanted: Sequence[int] | None) -> Layout:
    """Of a bundle's images, the one with the most pixels, which is the panchromatic."""
    documents = list(dict.fromkeys(_components(volume)))
    if not documents:
        raise SceneError(f"{volume.name} lists no image")
    best = max(documents, key=lambda document: _size(document.xml()) or (0, 0))
    layout = _layout(best, wanted)
    if len(documents) == 1:
        return layout
    note = f"of its {len(documents)} images, only {best.parent.name} was read"
    return replace(layout, warnings=[*layout.warnings, note])


def _components(volume: Entry, depth: int = 0) -> Iterator[Entry]:
    for element in volume.xml().iter("COMPONENT_PATH"):
        name = (href := element.get("href", "")).rpartition("/")[2]
        if _VOLUME.fullmatch(name) and depth < 3:
            yield from _components(volume.parent.find(href), depth + 1)
        elif _DOCUMENT.fullmatch(name):
            yield volume.parent.find(href)


def _layout(document: Entry, wanted: Sequence[int] | None) -> Layout:
    root = document.xml()
    sensor = " ".join(_text(root, key) for key in ("MISSION", "MISSION_INDEX", "PRODUCT_TYPE"))
    try:
        tiled = root.findall(".//Data_Access/Data_Files")
        found = [pair for files in tiled for pair in _tiled_bands(document.parent, root, files)]
        found = found or list(_plain_bands(document.parent, root))
        overlap = (int(_text(root, "OVERLAP_ROW") or 0), int(_text(root, "OVERLAP_COL") or 0))
        if (stated := root.find(".//NTILES_OVERLAP")) is not None:
            overlap = (int(stated.get("nrows", 0)), int(stated.get("ncols", 0)))
    except ValueError as error:
        raise SceneError(f"{document.name} is damaged: {error}") from error
    if not found:
        raise SceneError(f"{document.name} names no image file")
    choice = choose_bands([band for band, _ in found], wanted, mission_in(sensor))
    layers = [found[n][1] for n in choice.shown]
    warnings = [choice.doubt] if choice.doubt else []
    time = f"{_text(root, 'IMAGING_DATE')}T{_text(root, 'IMAGING_TIME')}"
    return Layout(layers, sensor, partial(_place, root), overlap, _size(root), warnings, time)


def _tiled_bands(folder: Entry, root: Element, files: Element) -> Iterator[tuple[Band, Layer]]:
    """Version 2. Its files hold red, green and blue first, unless they or the document differ."""
    tiles = {
        (int(file.get("tile_R", 1)) - 1, int(file.get("tile_C", 1)) - 1): _file(folder, file)
        for file in files.iter("Data_File")
    }
    if not tiles:
        return
    names = {_text(own, "BAND_INDEX"): _text(own, "BAND_ID") for own in files.iter("Raster_Index")}
    bands = bands_in(tiles[min(tiles)])
    untagged = len(bands) >= 3 and not any(band.colour in COLOURS for band in bands)
    for index, band in enumerate(bands, 1):
        band = band._replace(name=names.get(str(index), band.name))
        if untagged and index <= 3:
            band = band._replace(colour=COLOURS[index - 1])
        yield band._replace(colour=band.colour.replace("alpha", "")), Layer(band.name, tiles, index)


def _plain_bands(folder: Entry, root: Element) -> Iterator[tuple[Band, Layer]]:
    """Version 1: one file with all bands or, from SNAP, a file for each."""
    notes = {_text(note, "BAND_INDEX"): note for note in root.iter("Spectral_Band_Info")}
    files = root.findall(".//Data_Access/Data_File")
    shown = {_text(root, f"{colour.upper()}_CHANNEL"): colour for colour in COLOURS}
    for file in files:
        entry, own = _file(folder, file), _text(file, "BAND_INDEX")
        for index, band in enumerate([Band()] if own else bands_in(entry), 1):
            note = notes.get(own or str(index), Element(""))
            name = _text(note, "BAND_NAME") or _text(note, "BAND_DESCRIPTION") or band.name
            colour = shown.get(own or str(index), "") if len(shown) == 3 else band.colour
            if len(shown) < 3 and name.upper() in ("XS3", "XS2", "XS1"):  # SPOT has no blue
                colour = COLOURS[3 - int(name[2])]
            scale = (
                float(_text(note, "SCALING_FACTOR") or 1),
                float(_text(note, "SCALING_OFFSET") or 0),
            )
            unit, calibration = _text(note, "PHYSICAL_UNIT"), None if scale == (1, 0) else scale
            yield Band(name, colour), Layer(name, {(0, 0): entry}, index, unit, calibration)


def _file(folder: Entry, file: Element) -> Entry:
    paths = [path.get("href", "") for path in file.iter("DATA_FILE_PATH")]
    entry = folder.find(paths[0] if paths else "DATA_FILE_PATH")
    return data_file(entry) if entry.suffix == ".hdr" and entry.is_file() else entry


def _place(root: Element) -> Georeference | None:
    codes = ("PROJECTED_CRS_CODE", "HORIZONTAL_CS_CODE", "GEODETIC_CRS_CODE")
    crs = next(filter(None, (_text(root, code) for code in codes)), "")
    if (grid := root.find(".//Geoposition_Insert")) is not None:
        left, top, across, down = (_text(grid, key) for key in ("ULXMAP", "ULYMAP", "XDIM", "YDIM"))
        return stated_grid(crs, left, top, across, f"-{down.lstrip('+-')}")
    ties = tuple(f"TIE_POINT_{key}" for key in ("DATA_Y", "DATA_X", "CRS_X", "CRS_Y"))
    corner = ("ROW", "COL", "LON", "LAT")
    return (  # these count from 1, at a pixel's centre
        stated_points(crs, root.iter("Tie_Point"), ties, -0.5)
        or stated_points("EPSG:4326", root.iter("Vertex"), corner, -0.5)
        or stated_points("EPSG:4326", root.iter("Vertex"), [f"FRAME_{key}" for key in corner], -0.5)
    )


def _size(root: Element) -> tuple[int, int] | None:
    width, height = (_text(root, f"Raster_Dimensions/{key}") for key in ("NCOLS", "NROWS"))
    return (int(width), int(height)) if width.isdecimal() and height.isdecimal() else None


def _text(element: Element, tag: str) -> str:
    return (element.findtext(f".//{tag}") or "").strip()
