"""A patch classifier run over every window of a tile at once, and its peaks turned into boxes."""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.boxes import decode, grown, nms
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import EVERYWHERE, Detections, EngineSource
from rsrt.runtime.detectors.network import INPUT, ROLE

PATCH, STRIDE = 48, 4
MARGIN = (PATCH - STRIDE) // 2  # added around a tile, so that windows reach its edges
REFERENCE_SIDE = 20.0  # of the box, centred on each window, that the network adjusts
OUTPUTS = ("scores", "deltas")
MIN_SCORE = 0.05

_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 1, 9)


@dataclass(frozen=True)
class WindowParameters:
    detection_iou: float = 0.35  # high enough for vehicles parked side by side at a slant
    block: int = 0  # the side that the graph takes at a time, if less than the tile's


class WindowDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        parameters, self._engine = bundle.parameters_as(WindowParameters), engines(ROLE)
        self.block, self._iou = parameters.block or bundle.spec.tile, parameters.detection_iou

    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        below, beside = (-side % self.block + MARGIN for side in pixels.shape[:2])
        image = cv2.copyMakeBorder(pixels, MARGIN, below, MARGIN, beside, cv2.BORDER_CONSTANT)
        tops, lefts = (range(0, side, self.block) for side in pixels.shape[:2])
        blocks = [[self._run(image[top:, left:], alone) for left in lefts] for top in tops]
        found = _peaks(*(np.block([[b[key][0] for b in row] for row in blocks]) for key in OUTPUTS))
        return found.take(nms(found.boxes, found.scores, self._iou))

    def _run(self, image: Array, alone: bool) -> dict[str, Array]:
        """On the block at the top left of `image`."""
        side = self.block + 2 * MARGIN
        return self._engine.run({INPUT: np.ascontiguousarray(image[None, :side, :side])}, alone)


def _peaks(chances: Array, deltas: Array) -> Detections:
    """From `chances` [1 + classes, H, W], background first, and `deltas` [4, H, W].

    The nine windows about each peak vote on its type and its box.
    """
    presence = 1 - chances[0]
    smooth = cv2.GaussianBlur(presence, (3, 3), 0.6)  # one peak, where several windows are sure
    peaks = (smooth > MIN_SCORE) & (smooth == cv2.dilate(smooth, np.ones((3, 3), np.uint8)))
    near = np.array(np.nonzero(peaks))[..., None] + _AROUND
    rows, columns = near.clip(0, np.reshape(presence.shape, (2, 1, 1)) - 1)

    middles = (np.column_stack([columns.ravel(), rows.ravel()] * 2) + 0.5) * STRIDE
    boxes = decode(deltas[:, rows.ravel(), columns.ravel()].T, grown(middles, REFERENCE_SIDE / 2))
    votes = presence[rows, columns]
    shares = votes / votes.sum(axis=1, keepdims=True)
    return Detections(
        (boxes.reshape(-1, 9, 4) * shares[..., None]).sum(axis=1),
        np.sort(votes, axis=1)[:, -2:].mean(axis=1),  # a true centre is near several windows
        chances[1:, rows, columns].sum(axis=2).argmax(axis=0),
    )
