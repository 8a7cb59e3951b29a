"""A patch classifier run over every window of a tile at once, and its peaks turned into boxes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.detectors.peaks import SQUARE, centres, peaks, values_at
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import boxes_about, decode
from rsrt.graphs.stages import Stage

PATCH, STRIDE = 48, 4
MARGIN = (PATCH - STRIDE) // 2  # added around a tile, so that windows reach its edges
REFERENCE_SIDE = 20.0  # of the box, centred on each window, that the network adjusts
MIN_SCORE = 0.05

_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 9)
_BLUR = np.exp(-(_AROUND**2).sum(axis=0) / (2 * 0.6**2)).reshape(1, 1, 3, 3)


@dataclass(frozen=True)
class WindowParameters:
    detection_iou: float = 0.35  # high enough for vehicles parked side by side at a slant
    block: int = 0  # the side that the network takes at a time, if less than the tile's
    candidates: int = 4096  # a tile's cap

    @property
    def limit(self) -> int:
        return self.candidates

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        """The nine windows about each peak vote on its type and its box."""
        chances, deltas = self._maps(graph, image, stages["network"])
        presence = 1 - chances[:1]
        # Blurred, so that there is one peak where several windows are sure.
        mirrored = graph.Pad(presence[None], [0, 0, 1, 1] * 2, mode="reflect")
        smooth = graph.Conv(mirrored, _BLUR / _BLUR.sum())[0, 0]
        *cells, heights, overflow = peaks(graph, smooth, SQUARE, self.candidates, MIN_SCORE)
        rows, columns = (
            (own[:, None] + steps).clip(0, smooth.shape[0] - 1).reshape(-1)
            for own, steps in zip(cells, _AROUND, strict=True)
        )

        def nine(maps: Tensor) -> Tensor:
            return values_at(maps, rows, columns).reshape(-1, 9, maps.shape[0])

        references = boxes_about(centres(rows, columns, STRIDE), REFERENCE_SIDE)
        fits, votes = decode(values_at(deltas, rows, columns), references), nine(presence)
        boxes = (fits.reshape(-1, 9, 4) * votes).sum(1) / votes.sum(1).maximum(1e-9)
        best_two, _ = graph.TopK(votes[:, :, 0], [2], outputs=2)  # a true centre is near several
        scores = (best_two.sum(1) / 2).where(heights > 0, 0)
        kept, scores, _ = graph.nms(boxes, scores, self.candidates, self.detection_iou)
        return Found(boxes[kept], scores, nine(chances[1:]).sum(1).argmax(1)[kept], [overflow])

    def _maps(self, graph: Form, image: Tensor, network: Stage) -> list[Tensor]:
        """The chances [1 + classes, H, W], background first, and the deltas [4, H, W]."""
        side, bands = image.shape[2:]
        block = self.block or side
        count, span = math.ceil(side / block), block + 2 * MARGIN
        after = count * block - side + MARGIN
        framed = graph.Pad(image.astype("float32"), [0, MARGIN, MARGIN, 0, 0, after, after, 0])
        places = graph.constant(block * np.arange(count)[:, None] + np.arange(span))
        blocks = framed[0].astype(image.dtype)[places][:, :, places].transpose(0, 2, 1, 3, 4)

        def answers(own: Tensor) -> Sequence[Tensor]:
            said = network(own)
            return said["scores"], said["deltas"]

        cells, every = block // STRIDE, graph.constant(np.ones(count**2))
        return [
            maps.reshape(count, count, maps.shape[1], cells, cells)
            .transpose(2, 0, 3, 1, 4)
            .reshape(maps.shape[1], count * cells, count * cells)
            for maps in graph.in_batches(answers, blocks.reshape(-1, span, span, bands), every, 1)
        ]
