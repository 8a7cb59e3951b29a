"""A network behind a gate: a far smaller one, which says which tiles are worth its time."""

from dataclasses import dataclass

from rsrt.arrays import Array
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource
from rsrt.runtime.detectors.cascade import passed_cells
from rsrt.runtime.detectors.network import NetworkDetector

GATE_REDUCTION = 2
MARGIN = 16  # of the gate's pixels, kept around each cell that it passes


@dataclass(frozen=True)
class GateParameters:
    gate_threshold: float


class GatedDetector(NetworkDetector):
    gate_reduction = GATE_REDUCTION

    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        super().__init__(bundle, engines)
        self._gate = engines("gate")
        self._threshold = bundle.parameters_as(GateParameters).gate_threshold

    def gate(self, pixels: Array, alone: bool) -> Detections:
        """Where objects may be in `pixels`, which are at the gate's resolution."""
        return passed_cells(self._gate, pixels, self._threshold, MARGIN, alone)
