"""JPEG by OpenCV's libjpeg-turbo."""

import cv2
import numpy as np

from rsrt.arrays import Array


def decode_jpeg(content: bytes) -> Array:
    """[H, W, 1 or 3]"""
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("it is no JPEG")
    if pixels.ndim == 3:
        cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, pixels)
    return np.atleast_3d(pixels)
