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
    poses: Array = np.zeros((0, 6))  # [G, 6], as Instances has them
    types: Array = np.zeros((0, 0), bool)  # [G, classes]: what each may be


CropSource: TypeAlias = Callable[[np.random.Generator], Crop]
