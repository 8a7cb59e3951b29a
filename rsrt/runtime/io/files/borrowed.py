"""A dataset that the calling program has open."""

import rasterio.shutil
from rasterio.io import DatasetReaderBase, MemoryFile

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.formats import STREAMS
from rsrt.runtime.io.files.image import Image, Storage
from rsrt.runtime.io.files.remote import public_url
from rsrt.utils.errors import UsageError


def name_of(dataset: DatasetReaderBase) -> str:
    """With no password and no query."""
    return public_url(dataset.name) if "://" in dataset.name else dataset.name


def as_image(dataset: DatasetReaderBase) -> Image:
    """A VRT of it, since each thread needs a handle of its own."""
    if dataset.closed or dataset.mode != "r" or not dataset.count:
        raise UsageError(f"{name_of(dataset)} must be open for reading only, and have bands")
    with gdal.environment(), MemoryFile(ext="vrt") as file:
        rasterio.shutil.copy(dataset, file.name, driver="VRT")
        text = file.read().decode()
    rows, columns = dataset.block_shapes[0]
    storage = Storage((columns, rows), columns >= dataset.width, True, dataset.driver in STREAMS)
    return Image(text, ("VRT",), storage=storage)
