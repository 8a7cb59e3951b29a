"""Checks on what callers hand to the public kernels."""

import numpy as np

from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError


def require_grey(image: Array) -> None:
    if image.ndim != 2 or image.dtype != np.uint8 or not image.size:
        raise UsageError(f"the image must be grey uint8 [H, W], not {image.dtype} {image.shape}")
