"""Per-example losses, and the ways to combine them over a mini-batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import torch
from torch import Tensor
from torch.nn import functional as F


class ExampleLosses(NamedTuple):
    """The losses of M examples."""

    classification: Tensor  # [M], log loss
    regression: Tensor  # [M], zero for background
    positive: Tensor  # [M] bool

    @property
    def total(self) -> Tensor:
        return self.classification + self.regression


BoxLoss: TypeAlias = Callable[[Tensor], Tensor]  # errors in the deltas [M, 4] -> [M]


def smooth_l1(errors: Tensor) -> Tensor:
    return F.smooth_l1_loss(
        errors, errors.new_zeros(()).expand_as(errors), reduction="none", beta=1 / 9
    ).sum(dim=1)


def balanced_l1(errors: Tensor, alpha: float = 0.5, gamma: float = 1.5) -> Tensor:
    """Libra R-CNN's loss (Pang et al.), whose gradient rises to `gamma` at an error of 1.

    Small errors get more of the gradient than under smooth L1, and outliers no more.
    """
    size, b = errors.abs(), math.expm1(gamma / alpha)
    near = alpha / b * (b * size + 1) * torch.log1p(b * size) - alpha * size
    return torch.where(size < 1, near, gamma * size + gamma / b - alpha).sum(dim=1)


class Loss(Protocol):
    def __call__(self, examples: ExampleLosses) -> Tensor:
        """One number for the mini-batch."""


@dataclass(frozen=True)
class WeightBalancedLoss:
    """Objects and background averaged apart, so that their ratio in the batch does not matter.

    Equation 1 of Cai et al., with beta as `positive_weight` and lambda as `box_weight`.
    """

    positive_weight: float
    box_weight: float

    def __call__(self, examples: ExampleLosses) -> Tensor:
        positive = examples.positive
        objects = (
            self.positive_weight * examples.classification + self.box_weight * examples.regression
        )
        return mean(objects[positive]) + mean(examples.classification[~positive])


@dataclass(frozen=True)
class PlainLoss:
    """Faster R-CNN's: the mean over all examples."""

    box_weight: float

    def __call__(self, examples: ExampleLosses) -> Tensor:
        return mean(examples.classification + self.box_weight * examples.regression)


def mean(values: Tensor) -> Tensor:
    """Zero for no values."""
    return values.sum() / max(len(values), 1)
