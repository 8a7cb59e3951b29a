"""Telling which scenes are pieces of one acquisition, and having GDAL join those."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import cv2
import numpy as np
from rasterio import Affine
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from rsrt.runtime.io import gdal
from rsrt.runtime.io.acquisition import acquisitions
from rsrt.runtime.io.description import Description
from rsrt.runtime.io.files import vrt
from rsrt.runtime.io.files.image import Image, Storage
from rsrt.runtime.io.georeference import AffineReference, mapped
from rsrt.runtime.io.place import Place
from rsrt.runtime.io.sensor import stated_sensor
from rsrt.runtime.ops.boxes import areas, grown, intersect, overlapping_pairs
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError

MISALIGNMENT = 0.1  # pixels, between grids that are one
LOSS = 0.04  # of their range, by which compression may change the means of 8 x 8 pixels
JPEG_STEPS = 4  # by which it may change those of bytes, however flat they are
_SMALL = 4096  # pixels; a narrower piece is read as if it were a tile, however it is stored


class _Band(NamedTuple):
    dtype: str
    nodata: str  # as text, since NaN equals nothing
    colour: str
    scale: float
    offset: float


class Piece(NamedTuple):
    """What a scene's header says."""

    name: str
    image: Image
    about: Description
    grid: AffineReference
    place: Place
    size: tuple[int, int]
    bands: tuple[_Band, ...]
    masked: bool
    is_product: bool  # so its bands are those to show

    @classmethod
    def of(
        cls,
        name: str,
        image: Image,
        dataset: gdal.Dataset,
        about: Description,
        place: Place,
        is_product: bool = False,
    ) -> "Piece | None":
        """None if it cannot be part of a mosaic."""
        special = ColorInterp.palette in dataset.colorinterp or dataset.tags(ns="OVERVIEWS")
        special = special or "MINISWHITE" in dataset.tags(ns="IMAGE_STRUCTURE") or image.options
        grid = place.reference
        if special or not isinstance(grid, AffineReference) or "?" in image.gdal_name:
            return None
        colours = (colour.name for colour in dataset.colorinterp)
        facts = dataset.dtypes, map(str, dataset.nodatavals), colours, dataset.scales
        bands = tuple(map(_Band, *facts, dataset.offsets))
        masked = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        size = dataset.width, dataset.height
        return cls(name, image, about, grid, place, size, bands, masked, is_product)


class Mosaic(NamedTuple):
    pieces: Sequence[Piece]
    boxes: Array  # [N, 4], of each in the whole
    grid: AffineReference

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Mosaic":
        boxes, first = _boxes(pieces).round().astype(int), pieces[0].grid
        origin = boxes[:, :2].min(axis=0)
        a, b, _, d, e, _ = first.transform[:6]
        left, top = first.places(origin.astype(float))
        grid = first._replace(transform=Affine(a, b, left, d, e, top))
        return cls(pieces, boxes - np.tile(origin, 2), grid)

    def image(self) -> Image:
        width, height = map(str, self.boxes[:, 2:].max(axis=0))
        root = Element("VRTDataset", rasterXSize=width, rasterYSize=height)
        for index, own in enumerate(self.pieces[0].bands, 1):
            band = SubElement(root, "VRTRasterBand", dataType=typename_fwd[dtype_rev[own.dtype]])
            facts = {"ColorInterp": own.colour, "Scale": own.scale, "Offset": own.offset}
            for tag, value in (facts | {"NoDataValue": own.nodata}).items():
                if value != "None":
                    SubElement(band, tag).text = str(value)
            for piece, box in zip(self.pieces, self.boxes.tolist(), strict=True):
                source = vrt.add_source(
                    band, piece.image, index, piece.size, (*box[:2], *piece.size)
                )
                source.tag = "ComplexSource"  # so that one piece's blank corner hides no other
                if piece.masked:
                    SubElement(source, "UseMaskBand").text = "true"
                else:
                    SubElement(source, "NODATA").text = own.nodata.replace("None", "0")
        images, names = [own.image for own in self.pieces], [own.name for own in self.pieces]
        image = replace(vrt.virtual_image(root, images, names), extent=self.boxes)
        if max(own.size[0] for own in self.pieces) <= _SMALL:
            return replace(image, storage=Storage((1024, 1024), compressed=True))
        return image

    def owners(self, points: Array) -> Array:
        """For each of `points` [N, 2], the piece that it lies deepest in."""
        spot, piece = overlapping_pairs(grown(np.tile(points, 2), 64), self.boxes)
        gaps = (np.tile(points[spot], 2) - self.boxes[piece]) * (1, 1, -1, -1)
        order, owners = np.argsort(gaps.min(axis=1), kind="stable"), np.zeros(len(points), int)
        owners[spot[order]] = piece[order]
        return owners


def group_pieces(pieces: Sequence[Piece]) -> Iterator[list[int]]:
    """The indices of each set that touch, share a grid, and have one time or the same pixels."""
    times, alike = acquisitions(own.about.acquired for own in pieces), defaultdict(list)
    for n, piece in enumerate(pieces):
        alike[times.get(piece.about.acquired or ""), _kind(piece)].append(n)
    for (time, _), members in alike.items():
        for group in _connected([pieces[n] for n in members], dated=bool(time)):
            yield [members[n] for n in group]


def _kind(piece: Piece) -> Hashable:
    a, b, _, d, e, _ = piece.grid.transform[:6]
    steps = tuple(float(f"{own:.7g}") for own in (a, b, d, e))
    sensor = stated_sensor(piece.about, list(range(len(piece.bands))), False)
    radar = sensor and sensor.sar_scale
    return piece.grid.crs, steps, piece.bands, piece.about.bands, piece.is_product, radar


def _boxes(pieces: Sequence[Piece]) -> Array:
    """[N, 4], in the pixels of the first."""
    corners = np.array([(own.grid.transform.c, own.grid.transform.f) for own in pieces])
    corners = mapped(corners, ~pieces[0].grid.transform)
    return np.hstack([corners, corners + np.array([own.size for own in pieces])])


def _connected(pieces: Sequence[Piece], dated: bool) -> list[list[int]]:
    """Undated pieces whose pixels differ never come together, even by way of others."""
    boxes = _boxes(pieces)
    i, j = overlapping_pairs(grown(boxes, 0.5), boxes)
    shifts = boxes[j, :2] - boxes[i, :2]
    aligned = (i < j) & (np.abs(shifts - shifts.round()) <= MISALIGNMENT).all(axis=1)
    i, j, shifts = i[aligned], j[aligned], shifts[aligned].round().astype(int)
    overlap = areas(intersect(boxes[i], boxes[j]).round())

    def precedence(pair: int) -> tuple[float, float]:
        names = pieces[i[pair]].name, pieces[j[pair]].name
        return -overlap[pair], 0 if dated else -SequenceMatcher(None, *names).ratio()

    groups = [{n} for n in range(len(pieces))]
    rivals: list[set[int]] = [set() for _ in pieces]  # of each group, shared among its members
    for pair in sorted(range(len(i)), key=precedence):
        a, b = sorted((i[pair], j[pair]), key=lambda n: -len(groups[n]))
        if groups[a] is groups[b] or not rivals[a].isdisjoint(groups[b]):
            continue
        if overlap[pair] and not (dated or _agree(pieces[i[pair]], pieces[j[pair]], shifts[pair])):
            rivals[a].add(b)
            rivals[b].add(a)
            continue
        groups[a] |= groups[b]
        rivals[a] |= rivals[b]
        for member in groups[b]:
            groups[member], rivals[member] = groups[a], rivals[a]
    return [sorted(own) for own in {id(group): group for group in groups}.values()]


def _agree(a: Piece, b: Piece, shift: Array) -> bool:
    """Whether they show the same where both have data. `b` lies `shift` [2] pixels from `a`."""
    box = intersect(np.array([0, 0, *a.size]), np.concatenate([shift, shift + b.size]))
    (left, top, right, bottom), (x, y) = box.tolist(), shift.tolist()
    try:
        with a.image.header() as first, b.image.header() as second:
            for row in range(top, bottom, 512):
                size = right - left, min(512, bottom - row)
                ours = first.read(1, window=Window(left, row, *size), masked=True)
                theirs = second.read(1, window=Window(left - x, row - y, *size), masked=True)
                pair = np.nan_to_num(np.array([ours.filled(0), theirs.filled(0)]).real.astype("f4"))
                pair *= pair.all(axis=0)
                gap = np.abs(cv2.blur(pair[0] - pair[1], (8, 8))).max()
                rounding = JPEG_STEPS * (ours.dtype == np.uint8)
                if gap > rounding and gap > LOSS * np.ptp(pair[:, pair[0] != 0]):
                    return False
    except SceneError:  # it is met again, and named, when that scene is searched
        return False
    return True
