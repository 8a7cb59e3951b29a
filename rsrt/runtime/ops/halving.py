"""Halving a picture, which is the fastest way to average it."""

import cv2

from rsrt.utils.arrays import Array


def halved(image: Array, times: int) -> Array:
    """`image` [H, W, C] averaged over squares of four, `times` over. An odd edge is repeated."""
    bands = image.shape[2]
    for _ in range(times):
        below, beside = image.shape[0] % 2, image.shape[1] % 2
        if below or beside:
            image = cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REPLICATE)
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return image.reshape(*image.shape[:2], bands)
