"""A Faster R-CNN, whose network goes from pixels to boxes by itself."""

from collections.abc import Mapping
from dataclasses import dataclass

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.forms import Form
from rsrt.graphs.stages import Stage

VOTING_IOU = 0.4


@dataclass(frozen=True)
class TwoStageParameters:
    limit: int  # the network's own
    stricter: Mapping[int, float]  # by class, the IoU of a further NMS
    voting: bool = False  # each box that it keeps becomes the mean of those on it

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        said = stages["network"](image)
        boxes, scores, labels = said["boxes"], said["scores"], said["labels"]
        for label, iou in self.stricter.items():
            kept = graph.nms(boxes, scores.where(own := labels.equals(label), 0), self.limit, iou)
            scores = kept.put(scores.where(~own, 0)[:, None], kept.scores[:, None])[:, 0]
        if self.voting:
            boxes = _voted(boxes, said["scores"], labels)
        return Found(boxes, scores, labels, [said["overflow"]])


def _voted(boxes: Tensor, scores: Tensor, labels: Tensor) -> Tensor:
    """Box voting. Of several fits that score alike, NMS would pick one by chance."""

    def areas(near: Tensor, far: Tensor) -> Tensor:
        sides = (far - near).maximum(0)
        return sides[:, :, 0] * sides[:, :, 1]

    near, far = boxes[:, None, :2], boxes[:, None, 2:]
    own, shared = areas(near, far), areas(near.maximum(boxes[:, :2]), far.minimum(boxes[:, 2:]))
    alike = shared > (own + own.transpose(1, 0) - shared) * VOTING_IOU
    weights = (alike & labels[:, None].equals(labels)).astype("float32") * (scores * scores)
    return weights @ boxes / weights.sum(1, keepdims=True).maximum(1e-9)
