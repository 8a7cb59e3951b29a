"""One network's training state: a step at a time, to and from a checkpoint."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rsrt.training.data.crop import Crop
from rsrt.training.hardware import fast_precision
from rsrt.training.networks.matcher import Truth
from rsrt.training.optimisers import OptimiserSettings, make_optimisers
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError

MAX_GRADIENT_NORM = 10.0
AVERAGE_SPAN = 300  # steps


class Trainer:
    """Trains a network that has `losses(images, truths, done)`, and keeps its running average."""

    def __init__(
        self, network: nn.Module, settings: OptimiserSettings, device: torch.device
    ) -> None:
        self.settings, self.device, self.precision = settings, device, fast_precision(device)
        self.network: Any = network.to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
        self.average: Any = copy.deepcopy(self.network).eval()
        self.optimisers = make_optimisers(self.network, settings, self.precision)
        self._averaged = [
            [x for x in own.state_dict().values() if x.is_floating_point()]
            for own in (self.average, self.network)
        ]

    def step(self, crops: Sequence[Crop], number: int, done: float) -> dict[str, float]:
        """Take step `number`, with the share `done` of the budget spent. Returns the losses."""
        with torch.autocast(self.device.type, torch.bfloat16, self.precision == torch.bfloat16):
            losses = self.losses(crops, done)
        self.network.zero_grad()
        torch.stack(list(losses.values())).sum().backward()
        if not math.isfinite(
            nn.utils.clip_grad_norm_(self.network.parameters(), MAX_GRADIENT_NORM)
        ):
            raise ModelError(f"training diverged at step {number}; try a lower learning_rate")
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = self.settings.rate(done)
            optimiser.step()

        share = 1 / min(AVERAGE_SPAN, 1 + number / 10)
        torch._foreach_lerp_(self._averaged[0], self._averaged[1], share)
        return dict(zip(losses, torch.stack([*losses.values()]).tolist(), strict=True))

    def losses(self, crops: Sequence[Crop], done: float) -> dict[str, Tensor]:
        return self.network.losses(*self.tensors(crops), done)

    def weights(self) -> dict[str, Array]:
        """The averaged weights, which are the ones to use."""
        return _arrays(self.average.state_dict())

    def state(self) -> dict[str, Array]:
        """All else that `restore` needs to go on exactly."""
        tensors = {f"network/{name}": value for name, value in self.network.state_dict().items()}
        for n, optimiser in enumerate(self.optimisers):
            for index, slots in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser{n}/{index}/{slot}": v for slot, v in slots.items()}
        return _arrays(tensors)

    def restore(self, weights: Mapping[str, Array], state: Mapping[str, Array]) -> None:
        load_weights(self.average, weights)
        load_weights(self.network, _under("network/", state) or weights)
        for n, optimiser in enumerate(self.optimisers):
            slots: dict[int, dict[str, Tensor]] = {}
            for key, value in _under(f"optimiser{n}/", state).items():
                index, slot = key.split("/")
                slots.setdefault(int(index), {})[slot] = torch.tensor(value)
            optimiser.load_state_dict({**optimiser.state_dict(), "state": slots})

    def tensors(self, crops: Sequence[Crop]) -> tuple[Tensor, list[Truth]]:
        def moved(array: Array) -> Tensor:
            return torch.from_numpy(array).to(self.device)

        truths = [Truth(moved(c.boxes), moved(c.labels), moved(c.ignored), *c[4:]) for c in crops]
        return moved(np.stack([crop.pixels for crop in crops])), truths


def load_weights(network: nn.Module, weights: Mapping[str, Array]) -> None:
    try:
        network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    except RuntimeError as error:
        raise ModelError("the checkpoint's weights do not fit the network it describes") from error


def _arrays(tensors: Mapping[str, Tensor]) -> dict[str, Array]:
    return {name: tensor.numpy(force=True).copy() for name, tensor in tensors.items()}


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {key.removeprefix(prefix): v for key, v in arrays.items() if key.startswith(prefix)}
