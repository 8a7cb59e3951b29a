"""A product's files as one virtual image, with coarser bands brought to the finest grid."""

from itertools import accumulate
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from rasterio.dtypes import dtype_rev, typename_fwd

from rsrt.runtime.io.files import vrt
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.formats import open_image
from rsrt.runtime.io.files.image import Image, blaming
from rsrt.runtime.io.georeference import AffineReference, RpcReference
from rsrt.runtime.io.place import Place, read_place
from rsrt.runtime.io.products.base import Layer, Layout
from rsrt.utils.errors import SceneError


class _Part(NamedTuple):
    """What a file's header says."""

    image: Image
    size: tuple[int, int]  # width and height
    place: Place
    overviews: list[int]
    dtype: str
    nodata: float | None
    calibrations: list[tuple[float, float]]  # each band's scale and offset
    units: tuple[str | None, ...]


def assemble(layout: Layout) -> tuple[Image, Place]:
    files = dict.fromkeys(file for layer in layout.layers for file in layer.tiles.values())
    if missing := [file.name for file in files if not file.is_file()]:
        raise SceneError(f"{', '.join(missing)} {'are' if missing[1:] else 'is'} missing")
    parts = {file: _look_at(file) for file in files}
    grids = [_grid(layer, parts, layout.overlap) for layer in layout.layers]
    finest = max(range(len(grids)), key=lambda n: grids[n][1])
    width, height = size = grids[finest][1]
    if layout.size and (width < layout.size[0] or height < layout.size[1]):
        raise SceneError(
            f"a tile is missing: its files hold {width} x {height} px of "
            f"{layout.size[0]} x {layout.size[1]}"
        )

    root = Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    for layer, (corners, own) in zip(layout.layers, grids, strict=True):
        stretch = np.divide(size, own)
        if abs(stretch[0] / stretch[1] - 1) > 0.02:
            raise SceneError(f"its band {layer.name} does not cover the same ground as the others")
        band = _add_band(root, layer, parts[layer.tiles[0, 0]])
        for position, file in layer.tiles.items():
            box = np.multiply((corners[position], parts[file].size), stretch).ravel()
            source = vrt.add_source(band, parts[file].image, layer.band, parts[file].size, box)
            if stretch[0] > 1:
                source.set("resampling", "cubic")
    if shared := set.intersection(*(set(part.overviews) for part in parts.values())):
        SubElement(root, "OverviewList").text = " ".join(map(str, sorted(shared)))

    place = parts[layout.layers[finest].tiles[0, 0]].place
    if not isinstance(place.reference, AffineReference | RpcReference) and (
        stated := layout.place()
    ):
        place = Place(stated)
    images = (part.image for part in parts.values())
    return vrt.virtual_image(root, images, (file.name for file in files)), place


def _look_at(file: Entry) -> _Part:
    with blaming(file.name), open_image(file) as (image, dataset):
        vrt.check_source(dataset)
        return _Part(
            image,
            (dataset.width, dataset.height),
            read_place(dataset, file),
            dataset.overviews(1),
            dataset.dtypes[0],
            dataset.nodata,
            list(zip(dataset.scales, dataset.offsets, strict=True)),
            dataset.units,
        )


def _grid(
    layer: Layer, parts: dict[Entry, _Part], overlap: tuple[int, int]
) -> tuple[dict[tuple[int, int], tuple[int, int]], tuple[int, int]]:
    """Each tile's left and top, and the width and height of them all."""
    rows, columns = (max(axis) + 1 for axis in zip(*layer.tiles, strict=True))
    for row, column in np.ndindex(rows, columns):
        if (row, column) not in layer.tiles:
            raise SceneError(f"its tile R{row + 1}C{column + 1} is missing")
    widths = (parts[layer.tiles[0, n]].size[0] - overlap[1] for n in range(columns))
    heights = (parts[layer.tiles[n, 0]].size[1] - overlap[0] for n in range(rows))
    lefts, tops = list(accumulate(widths, initial=0)), list(accumulate(heights, initial=0))
    corners = {(row, column): (lefts[column], tops[row]) for row, column in layer.tiles}
    return corners, (lefts[-1] + overlap[1], tops[-1] + overlap[0])


def _add_band(root: Element, layer: Layer, first: _Part) -> Element:
    if layer.band > len(first.units):
        raise SceneError(f"{layer.tiles[0, 0].name} has no band {layer.band}")
    band = SubElement(root, "VRTRasterBand", dataType=typename_fwd[dtype_rev[first.dtype]])
    scale, offset = layer.calibration or first.calibrations[layer.band - 1]
    unit = layer.unit or first.units[layer.band - 1]
    facts = {"Description": layer.name, "UnitType": unit, "NoDataValue": first.nodata}
    for tag, value in (facts | {"Scale": scale, "Offset": offset}).items():
        if value is not None:
            SubElement(band, tag).text = str(value)
    return band
