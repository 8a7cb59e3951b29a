"""The drawn picture that a new TensorRT plan is tried on.

Rewrite it with: python -m rsrt.export.probe_picture
"""

import cv2
import numpy as np

from rsrt.engines.trt.verification import PICTURE
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.diagnostics.synthetic.probes import (
    render_apron,
    render_sea,
    render_street,
    render_tank_farm,
)
from rsrt.utils.arrays import Array


def probe_picture() -> Array:
    """Two squares, one above the other: an airport; and ships, cars, tanks and aircraft."""
    sea, street, apron = (render()[0] for render in (render_sea, render_street, render_apron))
    tanks = render_tank_farm()[0][40:][: len(sea) - len(street)]
    beside = np.vstack([street[:, : tanks.shape[1]], tanks])
    return np.vstack([render_scene()[0], np.hstack([sea, beside]), apron])


if __name__ == "__main__":
    cv2.imwrite(str(PICTURE), probe_picture()[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 70])
