"""From a file to an image, by drivers that cannot be made to look elsewhere."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import product

import numpy as np
from rasterio.enums import Interleaving

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files import vrt
from rsrt.runtime.io.files.entry import Entry, first_word
from rsrt.runtime.io.files.image import Image, Storage, blaming
from rsrt.runtime.io.files.integrity import check_whole
from rsrt.runtime.io.files.remote import Remote
from rsrt.runtime.io.files.sidecars import is_oddly_spelled, sidecars_of
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError

# WMS and its like are left out, since they can name any file or host. A VRT is vetted first.
DRIVERS = ("GTiff", "PNG", "JPEG", "JP2OpenJPEG", "NITF", "BMP", "WEBP", "GIF", "HFA", "GPKG",
           "MBTiles")  # fmt: skip
RAW_DRIVERS = ("ENVI", "EHdr")  # they take any file that has a .hdr beside it
RAW_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
MAX_NESTING = 8  # of VRTs

_PIXEL_SIDECARS = (".ovr", ".msk", ".aux", ".ige", ".rrd", ".rde")
STREAMS = ("PNG", "JPEG", "GIF", "WEBP")  # drivers that decode from the top
_LISTED = {"GDAL_DISABLE_READDIR_ON_OPEN": "FALSE", "GDAL_READDIR_LIMIT_ON_OPEN": "0"}
_LARGE_JPEG = {"JPEGMEM": "0", "GDAL_ALLOW_LARGE_LIBJPEG_MEM_ALLOC": "YES"}


@contextmanager
def open_image(entry: Entry, depth: int = 0) -> Iterator[tuple[Image, gdal.Dataset]]:
    """The image in `entry`, and its dataset for as long as the block lasts."""
    image = _vetted(entry, depth)
    with ExitStack() as stack:
        dataset = stack.enter_context(image.header())
        if not dataset.count and dataset.driver == "GPKG" and dataset.subdatasets:
            tables = [name.rpartition(":")[2] for name in dataset.subdatasets]
            image = replace(image, options={"TABLE": tables[0]}, parts=tuple(tables))
            dataset = stack.enter_context(image.header())
        if not dataset.count:
            raise SceneError("it holds no image")
        if dataset.driver in RAW_DRIVERS:
            _check_length(entry, dataset)
        check_whole(entry, dataset)
        if dataset.driver != "VRT":
            image = replace(image, drivers=(dataset.driver,), storage=_storage(entry, dataset))
        if dataset.driver == "GTiff" and entry.is_plain:
            image = replace(image, extent=_stored_blocks(entry, dataset))
        if dataset.driver == "JPEG" and _fits_in_memory(dataset):
            image = replace(image, settings={**image.settings, **_LARGE_JPEG})
        yield image, dataset


def is_image(entry: Entry, alike: list[str] | None = None) -> bool:
    """Whether a file is meant as one; it may yet be damaged. `alike` is as for `sidecars_of`."""
    if entry.suffix in (".gpkg", ".mbtiles"):
        return not _holds_only_vectors(entry)
    return entry.suffix in (*gdal.SUFFIXES, ".vrt") or _is_raw(entry, alike)


def data_file(header: Entry) -> Entry:
    """The pixels that a `.hdr` describes."""
    alike = header.parent.names().get(first_word(header.name), [])
    for entry in (header.parent.find(name) for name in alike):
        if entry.suffix in RAW_SUFFIXES and entry.is_file() and header in sidecars_of(entry):
            return entry
    raise SceneError(f"the data file that {header.name} describes is missing")


def _vetted(entry: Entry, depth: int) -> Image:
    if not entry.is_file():
        raise SceneError("not an ordinary file" if os.path.exists(entry.path) else "no such file")  # noqa: PTH110
    start = _first_bytes(entry)
    if not start:
        raise SceneError("the file is empty")
    if isinstance(entry, Remote):
        if start[:4] not in TIFF_MARKS:
            raise SceneError("only a TIFF is read at a URL, and this is none; download it first")
        return Image(entry.gdal_name, ("GTiff",), entry.gdal_settings)
    if b"<VRTDataset" in start.partition(b"\0")[0]:
        if depth >= MAX_NESTING:
            raise SceneError("its VRTs name each other in a circle")
        return vrt.vetted(entry, lambda source: _vrt_source(source, depth + 1))
    sidecars = sidecars_of(entry)
    for own in sidecars:
        if own.is_file() and own.suffix not in _PIXEL_SIDECARS and not _is_result(own):
            own.as_metadata()
    for own in (entry, *(own for own in sidecars if own.is_file())):
        own.verify()
    for own in sidecars:  # GDAL would open these with any driver
        if own.suffix in (".ovr", ".msk") and _first_bytes(own)[:4] not in TIFF_MARKS:
            raise SceneError(f"its sidecar {own.name} is not a TIFF; remove or rebuild it")
    listed = any(is_oddly_spelled(own, entry) for own in sidecars)
    drivers = DRIVERS + (RAW_DRIVERS if _is_raw(entry) else ())
    return Image(entry.gdal_name, drivers, _LISTED if listed else {})


def _vrt_source(entry: Entry, depth: int) -> Image:
    with blaming(f"its source {entry.name}"), open_image(entry, depth) as (image, dataset):
        vrt.check_source(dataset)
        return image


def _is_result(entry: Entry) -> bool:
    """Labels and rsrt's own results lie beside a scene too. GDAL does not read them."""
    return type(entry) is Entry and entry.suffix == ".json"


def _first_bytes(entry: Entry) -> bytes:
    with entry.open() as file:
        return file.read(1024)


def _is_raw(entry: Entry, alike: list[str] | None = None) -> bool:
    return entry.suffix in RAW_SUFFIXES and any(
        own.suffix == ".hdr" for own in sidecars_of(entry, alike)
    )


def _check_length(entry: Entry, dataset: gdal.Dataset) -> None:
    """GDAL takes what a raw file lacks for zeros."""
    header = dataset.tags(ns="ENVI")
    bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 0))
    bits = bits or 8 * np.dtype(dataset.dtypes[0]).itemsize
    needed = dataset.width * dataset.height * dataset.count * bits // 8
    needed += int(header.get("header_offset", 0))
    if header.get("file_compression", "0") == "0" and entry.size() < needed:
        raise SceneError(f"truncated: it has {entry.size():,} of its {needed:,} bytes")


def _storage(entry: Entry, dataset: gdal.Dataset) -> Storage:
    rows, columns = dataset.block_shapes[0]
    striped = columns >= dataset.width
    coded = dataset.driver in (*STREAMS, "JP2OpenJPEG", "GPKG", "MBTiles") or (
        "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE")
    )
    stream = dataset.driver in STREAMS or not (entry.is_plain or isinstance(entry, Remote))
    sequential = striped and (stream or (coded and _one_strip(dataset)))
    return Storage(
        (columns, rows),
        striped,
        coded or not entry.is_plain,
        sequential,
        dataset.driver == "JP2OpenJPEG",
    )


def _stored_blocks(entry: Entry, dataset: gdal.Dataset) -> Array | None:
    """The boxes [N, 4] of the blocks that a large, sparse TIFF has; None for any other."""
    (rows, columns), (height, width) = dataset.block_shapes[0], dataset.shape
    if entry.size() > width * height / 8 or width * height < 2**24 or _one_strip(dataset):
        return None
    bands = dataset.indexes if dataset.interleaving == Interleaving.band else (1,)
    across, down = math.ceil(width / columns), math.ceil(height / rows)
    stored = [
        (x, y, x + 1, y + 1)
        for x, y in product(range(across), range(down))
        if any(dataset.get_tag_item(f"BLOCK_OFFSET_{x}_{y}", "TIFF", bidx=n) for n in bands)
    ]
    boxes = np.reshape(stored, (-1, 4)) * (columns, rows, columns, rows)
    return np.minimum(boxes, (width, height) * 2) if len(stored) < 0.9 * across * down else None


def _one_strip(dataset: gdal.Dataset) -> bool:
    """GDAL presents a TIFF's single large strip as rows, of which only the first has a place."""
    if dataset.driver != "GTiff":
        return False
    placed = [dataset.get_tag_item(f"BLOCK_OFFSET_0_{n}", "TIFF", bidx=1) for n in (0, 1)]
    return placed[0] is not None and placed[1] is None


def _fits_in_memory(dataset: gdal.Dataset) -> bool:
    """A progressive JPEG takes two bytes a sample, and GDAL would allow it only 500 MB."""
    memory = 8 * 2**30
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return 2 * dataset.width * dataset.height * dataset.count <= memory / 2


def _holds_only_vectors(entry: Entry) -> bool:
    import sqlite3

    question = {
        ".gpkg": "SELECT count(*) = 0 FROM gpkg_contents WHERE data_type = 'tiles' "
        "OR data_type LIKE '%coverage'",
        ".mbtiles": "SELECT count(*) FROM metadata WHERE name = 'format' AND value = 'pbf'",
    }
    if not entry.is_file():
        return False
    try:
        address = f"{entry.path.absolute().as_uri()}?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as database:
            return bool(database.execute(question[entry.suffix]).fetchone()[0])
    except sqlite3.Error:  # opening it as a scene will say what is wrong
        return False
