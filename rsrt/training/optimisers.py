"""Optimisers and learning-rate schedules."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class OptimiserSettings:
    optimiser: Literal["sgd", "muon"] = "sgd"
    learning_rate: float = 0.001
    weight_decay: float = 0.0005
    batch: int = 1
    steps: int = 40_000  # the budget, when none is given

    def rate(self, done: float) -> float:
        """The learning rate when the share `done` of the budget is spent."""
        warm = min(1.0, 0.05 + done / 0.02)
        if self.optimiser == "sgd":
            return self.learning_rate * warm * (1.0 if done < 0.75 else 0.1)
        return self.learning_rate * warm * min(1.0, 0.02 + (1 - done) / 0.7)


def make_optimisers(
    network: nn.Module, settings: OptimiserSettings, precision: torch.dtype
) -> list[torch.optim.Optimizer]:
    """Optimisers that between them cover the network."""
    decay = settings.weight_decay
    if settings.optimiser == "sgd":
        return [torch.optim.SGD(network.parameters(), momentum=0.9, weight_decay=decay)]
    # Muon suits hidden layers. Output layers, which have a bias and few rows, go to Adam.
    hidden = [
        layer.weight
        for layer in network.modules()
        if isinstance(layer, nn.Conv2d | nn.Linear)
        and (layer.bias is None or len(layer.weight) >= 64)
    ]
    rest = [p for p in network.parameters() if not any(p is weight for weight in hidden)]
    return [Muon(hidden, decay, precision), torch.optim.Adam(rest, betas=(0.9, 0.99), foreach=True)]


class Muon(torch.optim.Optimizer):
    """Momentum with each layer's update made orthogonal, then scaled to the size of Adam's.

    After Jordan et al., "Muon: An optimizer for hidden layers in neural networks". PyTorch's own
    takes no convolutions, and works in bfloat16 even on processors that only emulate it.
    """

    MOMENTUM = 0.9

    def __init__(self, weights: list[Tensor], decay: float, precision: torch.dtype) -> None:
        super().__init__(weights, {"lr": 0.0})
        self.decay, self.precision = decay, precision

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for weight in group["params"]:
            if weight.grad is None:
                continue
            velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
            velocity.lerp_(weight.grad, 1 - self.MOMENTUM)
            direction = weight.grad.lerp(velocity, self.MOMENTUM).flatten(1)
            update = _orthogonalise(direction.to(self.precision)).reshape(weight.shape)
            weight.mul_(1 - group["lr"] * self.decay)
            weight.sub_(update, alpha=group["lr"] * 0.2 * math.sqrt(max(direction.shape)))


def _orthogonalise(matrix: Tensor) -> Tensor:
    """`matrix` with its singular values brought near one, by Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalise(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, factor, matrix, beta=3.4445)
    return matrix
