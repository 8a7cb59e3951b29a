"""The blocks that the light is worked out in."""

import numpy as np

from rsrt.arrays import Array

BLOCK = 64  # pixels
SPREAD = 2  # blocks to each side that have a say in a block's range
REACH = SPREAD + 2  # blocks that bear on a pixel: ranges are smoothed, and then interpolated


def has_data(values: Array) -> Array:
    return values == values if values.dtype.kind == "f" else values != 0


def is_blank(values: Array) -> bool:
    """Whether none of them holds data. Most that do are told at a glance."""
    return not (has_data(values[len(values) // 2]).any() or has_data(values).any())


def padded(values: Array, block: int = BLOCK) -> Array:
    """[H, W] in whole blocks, with no data in what is added."""
    below, beside = -values.shape[0] % block, -values.shape[1] % block
    values = values.reshape(values.shape[:2])
    if not below + beside:
        return values
    fill = np.nan if values.dtype.kind == "f" else 0
    return np.pad(values, ((0, below), (0, beside)), constant_values=fill)


def by_block(samples: Array, side: int) -> Array:
    """[rows, columns, N]: the samples of each block, which has `side` of them across."""
    rows, columns = len(samples) // side, samples.shape[1] // side
    return samples.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)


def quantile(values: Array, share: float) -> Array:
    """Along the last axis, passing over NaN, and far faster than NumPy's own."""
    values = np.sort(values, axis=-1)
    if not np.isnan(values[..., -1]).any():
        return values[..., round(share * (values.shape[-1] - 1))]
    ranks = (share * ((values == values).sum(axis=-1, keepdims=True) - 1).clip(0)).round()
    return np.take_along_axis(values, ranks.astype(int), axis=-1)[..., 0]
