"""A run's loss and validation figures over its steps, kept through a resume."""

from collections.abc import Mapping

import numpy as np

from rsrt.utils.arrays import Array

MOST_POINTS = 200  # that are plotted; the losses between them are averaged
_LOSSES, _APS = "history/losses", "history/aps"


class History:
    def __init__(self, state: Mapping[str, Array]) -> None:
        """`losses` and `aps` are lists of a step and the value there."""
        self.losses: list[list[float]] = state[_LOSSES].tolist() if _LOSSES in state else []
        self.aps: list[list[float]] = state[_APS].tolist() if _APS in state else []

    def state(self) -> dict[str, Array]:
        return {_LOSSES: _pairs(self.losses), _APS: _pairs(self.aps)}

    def curves(self) -> tuple[Array, Array]:
        """[N, 2] of the losses, smoothed, and [M, 2] of AP."""
        runs = np.array_split(_pairs(self.losses), min(len(self.losses), MOST_POINTS))
        return np.array([run.mean(axis=0) for run in runs]), _pairs(self.aps)


def _pairs(rows: list[list[float]]) -> Array:
    return np.array(rows, np.float32).reshape(-1, 2)
