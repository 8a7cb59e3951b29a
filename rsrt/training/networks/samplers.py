"""Choosing the examples of a mini-batch that a stage learns from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import torch
from torch import Tensor

from rsrt.training.networks.losses import ExampleLosses
from rsrt.training.networks.matcher import BACKGROUND, IGNORED, Matches

LossesOf: TypeAlias = Callable[[Tensor], ExampleLosses]  # of the candidates at ascending indices


class Sampler(Protocol):
    def __call__(self, matches: Matches, losses: LossesOf) -> Tensor:
        """Indices of the chosen candidates."""


@dataclass(frozen=True)
class HardExampleSampler:
    """The `count` candidates with the highest loss, whatever their class."""

    count: int

    @torch.no_grad()
    def __call__(self, matches: Matches, losses: LossesOf) -> Tensor:
        usable = torch.where(matches.classes != IGNORED)[0]
        return usable[losses(usable).total.topk(min(self.count, len(usable))).indices]


@dataclass(frozen=True)
class RandomSampler:
    """`count` candidates at random, of which at most `positive_share` are objects.

    With several `bins` this is IoU-balanced sampling (Pang et al.): negatives come evenly from
    equal ranges of IoU below 0.5, and any range that runs short is made up from the others.
    """

    count: int
    positive_share: float
    bins: int = 1

    def __call__(self, matches: Matches, losses: LossesOf) -> Tensor:
        chosen = [_draw(matches.classes > BACKGROUND, int(self.count * self.positive_share))]
        spare, wanted = matches.classes == BACKGROUND, self.count - len(chosen[0])
        places = (matches.ious * 2 * self.bins).long().clamp(max=self.bins - 1)
        for place in range(self.bins):
            chosen.append(_draw(spare & (places == place), wanted // self.bins))
            spare[chosen[-1]] = False
        return torch.cat([*chosen, _draw(spare, self.count - sum(map(len, chosen)))])


@dataclass(frozen=True)
class JointSampler:
    """What `first` chooses, and what `second` does; a candidate that both choose counts twice."""

    first: Sampler
    second: Sampler

    def __call__(self, matches: Matches, losses: LossesOf) -> Tensor:
        return torch.cat([self.first(matches, losses), self.second(matches, losses)])


def _draw(eligible: Tensor, count: int) -> Tensor:
    indices = torch.where(eligible)[0]
    return indices[torch.randperm(len(indices) if count else 0, device=indices.device)[:count]]
