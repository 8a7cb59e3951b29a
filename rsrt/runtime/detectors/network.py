"""A detector that is one graph, from pixels to final boxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsrt.engines.base import INPUT, OUTPUTS
from rsrt.runtime.bundles.bundle import ROLE, Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource, pad_tile
from rsrt.utils.arrays import Array


@dataclass(frozen=True)
class NetworkParameters:
    padding: int = 0  # the grey level beyond a scene's edge

    def __post_init__(self) -> None:
        if not 0 <= self.padding <= 255:
            raise ValueError(f"padding: {self.padding} is no grey level")


class NetworkDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._engine = bundle.spec.tile, engines(ROLE)
        self._parameters, self.on_gpu = bundle.parameters_as(NetworkParameters), self._engine.on_gpu

    def __call__(self, pixels: Array, intra_op: bool) -> Detections:
        return self.batch([pixels], intra_op)[0]

    def batch(self, tiles: Sequence[Array], intra_op: bool) -> list[Detections]:
        images = np.stack([pad_tile(own, self._tile, self._parameters.padding) for own in tiles])
        outputs, found = self._engine.run({INPUT: images}, intra_op), []
        boxes, scores, labels, counts, overflows = (outputs[name] for name in OUTPUTS[:-1])
        corners = outputs.get(OUTPUTS[-1])
        for n, count in enumerate(counts):
            shapes = None if corners is None else corners[n]
            padded = Detections(boxes[n], scores[n], labels[n], float(overflows[n]), shapes)
            found.append(padded.take(np.arange(count)))  # a copy, which lets the padding go
        return found
