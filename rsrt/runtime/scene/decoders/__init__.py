"""Decoders that are faster than GDAL's, for the commonest layouts.

GDAL still reads every header, and any pixels that a decoder declines. So a decoder needs to know
only the ordinary case.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from rsrt.arrays import Array
from rsrt.registry import Registry
from rsrt.runtime.scene import gdal


class Decoder(Protocol):
    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        """All bands [H, W, count] at full resolution, or None to leave them to GDAL."""


_BY_DRIVER: Registry[Callable[[Path, gdal.Dataset], Decoder | None]] = Registry(
    "decoder",
    GTiff="rsrt.runtime.scene.decoders.tiff:block_decoder",
    JPEG="rsrt.runtime.scene.decoders.jpeg:strip_decoder",
    PNG="rsrt.runtime.scene.decoders.png:row_decoder",
)


def find_decoder(dataset: gdal.Dataset) -> Decoder | None:
    if dataset.driver not in _BY_DRIVER or dataset.name.startswith("/vsi"):
        return None
    return _BY_DRIVER[dataset.driver](Path(dataset.name), dataset)
