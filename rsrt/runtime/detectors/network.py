"""A detector that is one graph, from pixels to final boxes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.boxes import iou, nms, overlapping_pairs, share_inside
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import EVERYWHERE, Detections, EngineSource, beyond_core, pad_tile
from rsrt.runtime.detectors.second_look import is_unsure, looked_at_again

ROLE = "network"
INPUT = "image"
OUTPUTS = ("boxes", "scores", "labels", "count", "overflow")
NESTED, TINY = 0.8, 0.12  # the share of a box that lies in another, and the IoU of a mere neighbour
VOTING_IOU = 0.4


@dataclass(frozen=True)
class NetworkParameters:
    class_ious: tuple[float, ...] = ()  # a further NMS for each class
    nested_weight: float = 1.0  # of the lower score of two boxes, where one holds the other
    second_look: bool = False  # at unsure boxes, from other sides
    voting: bool = False  # a box is the mean of those that the further NMS drops for it


class NetworkDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._engine = bundle.spec.tile, engines(ROLE)
        self._parameters = bundle.parameters_as(NetworkParameters)

    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        found = self._look(tile := pad_tile(pixels, self._tile), alone)
        if not self._parameters.second_look:
            return found
        found = found.take(~(is_unsure(found.scores) & beyond_core(found.boxes, core, self._tile)))
        found = looked_at_again(found, tile, partial(self._look, alone=alone))
        return self._thinned(found)  # the looks can bring two boxes together

    def _look(self, tile: Array, alone: bool) -> Detections:
        outputs = self._engine.run({INPUT: tile[None]}, alone)
        boxes, scores, labels, (count,), (overflow,) = (outputs[name] for name in OUTPUTS)
        every = Detections(boxes[:count], scores[:count], labels[:count], float(overflow))
        found = self._thinned(every)
        return voted(found, every) if self._parameters.voting else found

    def _thinned(self, found: Detections) -> Detections:
        if not (ious := self._parameters.class_ious):
            return found
        by_class = [found.take(found.labels == label) for label in range(len(ious))]
        pairs = zip(by_class, ious, strict=True)
        kept = [own.take(nms(own.boxes, own.scores, most)) for own, most in pairs]
        return Detections.joined([_weighed(own, self._parameters.nested_weight) for own in kept])


def voted(found: Detections, voters: Detections) -> Detections:
    """Each box as the mean of the `voters` on it, which it is among. Of several fits that score
    alike, NMS picks one by chance."""
    alike = iou(found.boxes[:, None], voters.boxes) > VOTING_IOU
    weights = (alike & (found.labels[:, None] == voters.labels)) * voters.scores**2
    return found._replace(boxes=weights @ voters.boxes / weights.sum(1, keepdims=True).clip(1e-9))


def _weighed(found: Detections, weight: float) -> Detections:
    """Half a ship can pass for a ship, and so can two together. The surer reading wins."""
    if weight == 1 or len(found.scores) < 2:
        return found
    i, j = overlapping_pairs(found.boxes, found.boxes)
    first, second = found.boxes[i], found.boxes[j]
    nested = np.maximum(share_inside(first, second), share_inside(second, first)) > NESTED
    beaten = i[nested & (iou(first, second) > TINY) & (found.scores[i] < found.scores[j])]
    scores = found.scores.copy()
    scores[beaten] *= weight
    return found._replace(scores=scores)
