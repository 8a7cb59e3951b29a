"""One training example: a square of pixels and its labels."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from rsrt.utils.arrays import Array


class Crop(NamedTuple):
    pixels: Array  # [S, S, bands] uint8
    boxes: Array  # [G, 4] float32
    labels: Array  # [G] int64
    ignored: Array  # [I, 4] float32
    exhaustive: bool = True  # every object is labelled
    tight: bool = True  # the boxes fit well enough to learn from
    poses: Array = np.zeros((0, 6), np.float32)  # [G, 6], for a network that learns oriented boxes
    types: Array = np.zeros((0, 0), bool)  # [G, classes], with `poses`: what each may be


CropSource: TypeAlias = Callable[[np.random.Generator], Crop]
