"""A raster's values with their scale and offset applied."""

from collections.abc import Sequence

import numpy as np

from rsrt.runtime.io.raster import Level, Raster
from rsrt.runtime.io.sampling import valid_values
from rsrt.utils.arrays import Array


class CalibratedRaster:
    """Gives float32. What holds no data is settled first, on the stored values."""

    nodata: float | None = None
    display_ready = False

    def __init__(self, stored: Raster, scales: Sequence[float], offsets: Sequence[float]) -> None:
        self._stored = stored
        self._scales, self._offsets = np.array([scales, offsets], np.float32)
        self.reductions, self.bands = stored.reductions, stored.bands
        self.compressed, self.sequential = stored.compressed, stored.sequential
        self.averaged, self.extent = stored.averaged, stored.extent

    def level(self, index: int) -> Level:
        return self._stored.level(index)

    def read(self, level: Level, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        pixels, valid = valid_values(*self._stored.read(level, rows, columns), self._stored.nodata)
        with np.errstate(all="ignore"):
            values = pixels.astype(np.float32) * self._scales + self._offsets
        values[values == 0] = 1e-20  # a true zero would pass for no data
        return values, valid

    def close(self) -> None:
        self._stored.close()
