"""A detector that is one graph, from pixels to final boxes."""

from dataclasses import dataclass

from rsrt.arrays import Array
from rsrt.runtime.boxes import nms
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource, pad_tile

ROLE = "network"
INPUT = "image"
OUTPUTS = ("boxes", "scores", "labels", "count", "overflow")


@dataclass(frozen=True)
class NetworkParameters:
    class_ious: tuple[float, ...] = ()  # a further NMS for each class, stricter than the graph's


class NetworkDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._engine = bundle.spec.tile, engines(ROLE)
        self._ious = bundle.parameters_as(NetworkParameters).class_ious

    def __call__(self, pixels: Array, alone: bool) -> Detections:
        outputs = self._engine.run({INPUT: pad_tile(pixels, self._tile)[None]}, alone)
        boxes, scores, labels, (count,), (overflow,) = (outputs[name] for name in OUTPUTS)
        found = Detections(boxes[:count], scores[:count], labels[:count], float(overflow))
        if not self._ious:
            return found
        by_class = [found.take(found.labels == label) for label in range(len(self._ious))]
        pairs = zip(by_class, self._ious, strict=True)
        return Detections.joined([own.take(nms(own.boxes, own.scores, iou)) for own, iou in pairs])
