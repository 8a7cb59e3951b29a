"""The networks of an older bundle, which cannot be traced again, as the stages of an R-CNN."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.detectors.rcnn import RcnnParameters
from rsrt.graphs.forms import Form
from rsrt.graphs.stages import Stage


@dataclass(frozen=True)
class OldRcnn:
    parameters: RcnnParameters
    units: Mapping[str, Sequence[Sequence[float]]]  # the gains and offsets of `rpn` and of `head`

    @property
    def limit(self) -> int:
        return self.parameters.limit

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        adapted = {role: partial(self._stage, role == "rpn", own) for role, own in stages.items()}
        return self.parameters.detect(graph, image, adapted)

    def _stage(self, proposes: bool, stage: Stage, pixels: Tensor) -> dict[str, Tensor]:
        """The upright ones took planes, gave no background's score, and a box for each cell."""
        if self.parameters.oriented:
            scores, codes = (said := stage(pixels))["scores"], said["codes"]
        else:
            said = stage(pixels.reshape(-1, 1, *pixels.shape[1:3]))
            scores, codes = said["scores"], said["deltas"]
            if proposes:
                half = codes.shape[2] // 2
                codes = codes.reshape(4, half, 2, half, 2).transpose(0, 2, 4, 1, 3)
                codes = codes.reshape(1, 16, half, half)
            else:
                scores = scores.graph.concat(1 - scores.sum(1, keepdims=True), scores, axis=1)
        units = np.repeat(self.units["rpn" if proposes else "head"], 4 if proposes else 1, axis=1)
        gains, offsets = units.reshape(2, -1, *[1] * (len(codes.shape) - 2))
        return {"scores": scores, "codes": codes * gains + offsets}
