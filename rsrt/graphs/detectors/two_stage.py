"""A Faster R-CNN, whose network goes from pixels to boxes by itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.detectors.tta import augmented
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import box_centres, half_tangents, ious
from rsrt.graphs.stages import Stage

MIN_SCORE = 0.01  # the lowest score that the graph reports
ORIENTED_OUTPUTS = ("boxes", "chances", "overflow", "shapes")  # of a network that has no NMS


@dataclass(frozen=True)
class TwoStageParameters:
    limit: int  # the network's own
    stricter: Mapping[int, float]  # by class, the IoU of a further NMS
    voting: bool = False  # each box that it keeps becomes the mean of those on it
    second_look: bool = False  # test-time augmentation, and then that further NMS again
    voting_iou: float = 0.4

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        once = partial(self._once, graph, stages["network"])
        if not self.second_look:
            return once(image)
        found = augmented(graph, image, once(image), once)
        return found._replace(scores=self._suppressed(graph, *found[:3]))

    def _once(self, graph: Form, network: Stage, image: Tensor) -> Found:
        said = network(image)
        boxes, shapes, oriented = said["boxes"], said.get("shapes"), None
        if shapes is not None:
            best, labels = said["chances"].max(1), said["chances"].argmax(1)
            best = best.where(best > MIN_SCORE, 0)
        else:
            best, labels = said["scores"], said["labels"]
        scores = self._suppressed(graph, boxes, best, labels)
        if self.voting:
            votes = _votes(boxes, best, labels, self.voting_iou)
            boxes, shapes = votes @ boxes, None if shapes is None else votes @ shapes
        if shapes is not None:
            angles = graph.Atan(half_tangents(*shapes[:, 2:].columns()))
            oriented = graph.concat(box_centres(boxes), shapes[:, :2], angles, axis=1)
        return Found(boxes, scores, labels, [said["overflow"]], oriented)

    def _suppressed(self, graph: Form, boxes: Tensor, scores: Tensor, labels: Tensor) -> Tensor:
        """`scores`, with zeros for the boxes that the further NMS drops."""
        for label, iou in self.stricter.items():
            kept = graph.nms(boxes, scores.where(own := labels.equals(label), 0), self.limit, iou)
            scores = kept.put(scores.where(~own, 0)[:, None], kept.scores[:, None])[:, 0]
        return scores


def _votes(boxes: Tensor, scores: Tensor, labels: Tensor, iou: float) -> Tensor:
    """Box voting's weights [K, K]. Of fits that score alike, NMS would pick one by chance."""
    alike = ious(boxes) > iou
    weights = (alike & labels[:, None].equals(labels)).astype("float32") * (scores * scores)
    return weights / weights.sum(1, keepdims=True).maximum(1e-9)
