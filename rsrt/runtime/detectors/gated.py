"""A network behind a gate: a far smaller one, which says which tiles are worth its time."""

from dataclasses import dataclass

import numpy as np

from rsrt.engines.base import INPUT
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource, pad_tile
from rsrt.runtime.detectors.network import NetworkDetector
from rsrt.runtime.ops.boxes import grown
from rsrt.utils.arrays import Array

GATE_REDUCTION = 2
GATE_CELL, GATE_TILE = 8, 256  # in the gate's own pixels
MARGIN = 16  # of those, kept around each cell that it passes


@dataclass(frozen=True)
class GateParameters:
    gate_threshold: float


class GatedDetector(NetworkDetector):
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        super().__init__(bundle, engines)
        self._gate = engines("gate")
        self._threshold = bundle.parameters_as(GateParameters).gate_threshold

    def gate(self, pixels: Array, intra_op: bool) -> Detections:
        """Where objects may be in `pixels`, which are at the gate's resolution."""
        image = pad_tile(pixels, GATE_TILE)[None, None, ..., 0]
        scores = self._gate.run({INPUT: image}, intra_op)["scores"][0]
        rows, columns = np.nonzero(scores > self._threshold)
        points = (np.column_stack([columns, rows] * 2) + 0.5) * GATE_CELL
        return Detections(grown(points, MARGIN), scores[rows, columns], np.zeros_like(rows))
